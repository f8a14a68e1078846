"""Pictures of prices, Greeks, convergence and fits. They need matplotlib."""
