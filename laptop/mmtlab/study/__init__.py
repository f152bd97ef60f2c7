"""Whether the box agrees with a clinic's therapists, and with itself."""
