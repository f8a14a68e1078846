"""Times: comparing them, shifting them, and reading them as people write them."""
