"""Closed forms: Heston and Bates by Fourier inversion, and Black's formula."""
