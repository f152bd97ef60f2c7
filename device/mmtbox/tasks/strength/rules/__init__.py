"""Stage 2: from measurements and facts to the box's grades. Pure: no samples, no I/O and no clock."""
