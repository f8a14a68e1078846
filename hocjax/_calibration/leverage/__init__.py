"""Calibration of a leverage function L(S, t) directly to the quotes, one expiry after another.

It uses neither Dupire's formula nor an interpolated surface. `march` carries discrete Arrow–Debreu
weights forward in time, which gives a smile and its Jacobian with respect to ln L at the knots.
`smile` fits one expiry by Gauss–Newton, `surface` runs through the expiries, and `calibrate`
corrects the result for the difference between these coarse meshes and the default grid of `price`.
"""
