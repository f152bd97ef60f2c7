"""From movements and features to grades. No I/O and no clock, except to load a model."""
