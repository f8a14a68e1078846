"""Contracts on a sum over the returns between fixings: cliquets, and variance swaps and options."""

from .cliquet import Cliquet
from .variance import VarianceOption, VarianceSwap

__all__ = ["Cliquet", "VarianceOption", "VarianceSwap"]
