"""Training, correcting and reporting: a folder for each task, and a row in `table`."""
