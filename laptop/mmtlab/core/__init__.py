"""What every command shares: safe output, and progress."""
