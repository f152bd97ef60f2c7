"""Files: recordings for exchange, and exams on the card."""
