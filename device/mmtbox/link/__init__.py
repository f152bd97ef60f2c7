"""The box's end of pull, clear and deploy."""
