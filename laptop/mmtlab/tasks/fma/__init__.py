"""Training models for Fugl-Meyer items and Brunnstrom stages."""
