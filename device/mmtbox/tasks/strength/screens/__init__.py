"""What the therapist sees during a muscle test, and what the buttons do."""
