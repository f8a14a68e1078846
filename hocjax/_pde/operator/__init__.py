"""The pricing equation as arrays: G u_τ = A u, with G and A banded, and a matrix for jumps."""
