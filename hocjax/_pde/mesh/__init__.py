"""The mesh: placing its nodes, smoothing values onto them, and interpolating between them.

Terms used throughout: a "deviation" is the standard deviation of ln S at maturity. A "cluster" is a
place where nodes are concentrated. A "rarity" is −ln of a small probability. "Wildness" is the
squared coefficient of variation of the integrated variance. "Travel" is the drift of ln S relative
to the mesh, from today to maturity.
"""
