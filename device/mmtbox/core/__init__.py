"""What every other folder shares: errors, settings, streams, results and models."""
