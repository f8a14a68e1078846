"""The parts that contracts build their claims from: payoffs, edges, events and a constraint.

`_pde/claim.py` defines the interface of each. To add a part, write a small subclass here.
"""
