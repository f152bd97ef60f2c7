"""A page for each patient, and an index."""
