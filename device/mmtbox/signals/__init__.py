"""From timed samples to movements, features and signal quality. No I/O and no clock."""
