"""The archive in a browser: a thin layer over the commands and their functions."""
