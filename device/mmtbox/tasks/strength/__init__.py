"""The muscle test: from movements and sEMG to an MMT grade."""
