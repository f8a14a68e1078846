"""The parts that contracts build their claims from: payoffs, edges, events and a constraint.

`_pde/claim.py` says what the engine asks of each. A new one is a small class here.
"""
