"""Files that people make and exchange: text, CSV, units, recordings and the configuration."""
