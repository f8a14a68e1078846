"""Contracts that users define: by a payoff function, or by a class with dated events."""

# Pickles name these classes by this module, so both must stay importable from it.
from .contract import Contract
from .payoff import Payoff

__all__ = ["Contract", "Payoff"]
