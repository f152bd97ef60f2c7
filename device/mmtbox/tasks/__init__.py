"""What the box can do with a patient: a folder for each task, and a row in `task_table`."""
