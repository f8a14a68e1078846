"""Time stepping: the periods between dates, and the backward and transposed marches."""
