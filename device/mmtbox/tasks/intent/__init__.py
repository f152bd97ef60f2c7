"""Naming a movement from its first moments of sEMG (Yan 2024)."""

INTENT = "intent"
