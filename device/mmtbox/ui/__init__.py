"""What the therapist sees, and what the three buttons do."""
