"""The card: exams and models."""
