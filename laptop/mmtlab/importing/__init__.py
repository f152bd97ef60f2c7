"""Other instruments' files, as recordings."""

# Each has a reader of that name in `text_formats`, and they are tried in this order.
TEXT_FORMATS = ("opensignals", "noraxon", "emgworks", "labchart", "openbci", "vicon", "biopac", "delsys")
FORMATS = (*TEXT_FORMATS, "c3d", "edf", "csv")
