"""The engine. It knows no model and no contract by name.

    model ──► mesh ──► coefficients ──► bands, jumps ──► march ──► read-out
               ▲                                          ▲
             claim: payoff, edges, events, constraint ────┘

`mesh` places the nodes, `operator` turns the equation into bands, `linear` solves with them,
`march` steps through time, and `readout` gives the price. From the bands on, the stages see only
arrays, so they compile once for a grid.

Values on the mesh have shape (states, spots, variances), and are in money at maturity. z is the
mesh's log-spot, and x and y are the node numbers along the spot and the variance.
"""
