"""The PDE engine. It depends on no particular model or contract.

    model ──► mesh ──► coefficients ──► bands, jumps ──► march ──► read-out
               ▲                                          ▲
             claim: payoff, edges, events, constraint ────┘

`mesh` places the nodes, `operator` turns the equation into bands, `linear` solves with them,
`march` steps through time, and `readout` gives the price. From the bands onward, the stages take
only arrays, so each compiles once for a grid, whatever the model.

Values on the mesh have the shape (states, spots, variances), and are compounded to maturity. z is
the log-spot in the mesh's frame. x and y are the node indices along the spot and the variance.
"""
