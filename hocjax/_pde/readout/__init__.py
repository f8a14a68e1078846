"""From what a march leaves, to the price of an option."""
