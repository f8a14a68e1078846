"""One contract under many parameter sets."""
