"""`price`, `greeks`, `solve` and `grid_for`: from contracts to PDE solves, and back to prices."""
