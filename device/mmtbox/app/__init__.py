"""The box as a whole: its loop, service, status and self-test."""
