"""Where the nodes lie, and how values are put on them and read between them."""
