"""Training and judging strength models."""
