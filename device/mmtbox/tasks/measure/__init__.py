"""Measuring with no grade: the box as a dynamometer and a goniometer."""
