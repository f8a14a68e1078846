"""Fitting a leverage to the quotes themselves, expiry by expiry, on the transposed march.

There is no Dupire formula and no interpolated surface. `march` gives a smile and its derivatives by
the leverage's knots, `smile` fits one expiry, and `calibrate` runs through them all.
"""
