"""The laptop side of mmtbox."""
