"""Stage 3: the therapist's own grades over the box's. Pure, and it knows nothing of signals."""
