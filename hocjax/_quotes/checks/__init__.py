"""Whether the quotes bear out the way they were read, and which of them to keep."""
