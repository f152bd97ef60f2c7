"""The archive, in formats that other programs open."""
