"""Measuring with no grade, over time."""
