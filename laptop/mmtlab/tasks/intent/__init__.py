"""Training a model that names a movement from its first moments."""
