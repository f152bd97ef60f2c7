"""Stage 1: from samples to measurements. Nothing here knows of grades or of the therapist's entries."""
