"""Other instruments' files, as recordings."""

# Each has a reader of that name in `text_formats`. They are tried in this order, and then `csv`.
TEXT_FORMATS = ("opensignals", "noraxon", "emgworks", "labchart", "openbci", "vicon", "biopac", "delsys")
FORMATS = (*TEXT_FORMATS, "csv", "c3d", "edf")
