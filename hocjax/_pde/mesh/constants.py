"""The fitted numbers of the mesh's rule. `benchmarks/refit_mesh.py` refits them.

They minimise the error over random draws: of European smiles from the parameter box, and of
American, barrier, GARCH and 3/2 prices from ordinary parameters. `Spread` explains the terms.
Those of a leverage are not in these draws. They were chosen by gammas under a fit to an SPX chain.
"""

from typing import NamedTuple, TypeAlias

from jax import Array

Scalar: TypeAlias = float | Array  # inside a stage each is an array, so a refit compiles nothing


class Constants(NamedTuple):
    # The variance's range
    memory: Scalar = 0.67  # how much mean reversion calms the integrated variance
    rarity_below: Scalar = 6.4  # −ln(the probability of passing the range's end), with 13 nodes
    rarity_above: Scalar = 7.2
    top_with_ridge: Scalar = 0.24
    top_with_correlation: Scalar = 0.64
    # Nodes along the variance
    even_up_to: Scalar = 1.5  # mean variances; above that the spacing is logarithmic
    even_from_zero: Scalar = 3.8  # unless a variance that starts at zero would stay far lower
    typical: Scalar = 0.7  # mean variances. Nodes get sparser with the distance from there
    sparseness: Scalar = 0.1
    sparseness_with_heavy_tail: Scalar = 0.5
    sparseness_with_ridge: Scalar = 0.16
    sparseness_with_correlation: Scalar = 0.45
    ridge_wildness: Scalar = 1.6  # at which the ridge is half formed
    # Nodes along the spot
    width: Scalar = 1.44  # of the main cluster, in deviations
    narrowing: Scalar = 3.1  # with wildness
    narrowing_power: Scalar = 0.73
    narrowing_with_correlation: Scalar = 0.63
    centre_with_correlation: Scalar = 0.11
    centre_with_variance: Scalar = 0.27
    rarity: Scalar = 10.5  # −ln(the probability of leaving the spot's range)
    tail: Scalar = 0.45
    tail_with_correlation: Scalar = 0.85
    # A leverage that is a table
    bend_weight: Scalar = 2.0  # of the cluster on its sharpest bends
    bend_onset: Scalar = 6.0  # ln L's curvature × the main width², at which it has half that weight
    # Early exercise
    exercise_even_up_to: Scalar = 0.75
    exercise_centre: Scalar = 0.15
    exercise_width: Scalar = 0.55
    layer_weight: Scalar = 3.0  # of the cluster on the boundary, where a drift holds that still
    layer_width: Scalar = 0.2  # as a share of the boundary's distance from the strike
    layer_life: Scalar = 0.3
    layer_onset: Scalar = 0.15  # the squared drift, in deviations, from which that cluster grows
    # Barriers
    barrier_even_up_to: Scalar = 0.45
    barrier_width: Scalar = 0.084  # of its cluster, as a share of the main one's
    barrier_weight: Scalar = 1.2
    barrier_path_weight: Scalar = 0.8  # added to the main cluster's, for each deviation of drift
