"""Other instruments' files, as recordings."""
