"""Simulated chips, below the real drivers, and a simulated patient to wear them."""
