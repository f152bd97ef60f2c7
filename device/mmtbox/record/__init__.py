"""Whose each exam is, and what has been said of it since. Pure: it reads no file and no clock."""
