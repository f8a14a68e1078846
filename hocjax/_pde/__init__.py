"""The engine. It knows no model and no contract by name.

Data flows one way: domain → equation → stencil → march → readout. Arrays on the mesh have shape
(spots, variances). In this package x and y are the computational coordinates, of unit spacing.
"""
