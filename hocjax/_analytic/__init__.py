"""Closed forms: Heston by Fourier inversion, and Black."""
