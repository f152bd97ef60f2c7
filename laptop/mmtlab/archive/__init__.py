"""The laptop's copy of the exams of any number of boxes."""
