"""The fitted constants of the rule that lays out the mesh. `benchmarks/refit_mesh.py` refits them.

They minimise the pricing error over random draws: European smiles from the whole parameter box, and
American, barrier, GARCH and 3/2 prices at ordinary parameters. The constants for a leverage are not
part of that fit. They were chosen by the accuracy of gamma under a fit to an SPX chain.

`Variance` in `spread.py` defines wildness and a heavy tail, and `variance_layout` the ridge. A name
`x_with_y` is the coefficient by which y changes x.
"""

from typing import NamedTuple, TypeAlias

from jax import Array

Scalar: TypeAlias = float | Array  # arrays inside a stage, so that refitting needs no recompiling


class Constants(NamedTuple):
    # The variance's range
    memory: Scalar = 0.67  # how strongly mean reversion reduces the wildness
    rarity_below: Scalar = 6.4  # −ln(the probability of passing the range's end), with 13 nodes
    rarity_above: Scalar = 7.2
    top_with_ridge: Scalar = 0.24
    top_with_correlation: Scalar = 0.64
    # Nodes along the variance
    even_up_to: Scalar = 1.5  # the spacing is even up to this many mean variances, then logarithmic
    # Lowers that level if a variance that started at zero would stay far below it.
    even_from_zero: Scalar = 3.8
    typical: Scalar = 0.7  # nodes thin out with the distance from this many mean variances
    sparseness: Scalar = 0.1
    sparseness_with_heavy_tail: Scalar = 0.5
    sparseness_with_ridge: Scalar = 0.16
    sparseness_with_correlation: Scalar = 0.45
    ridge_wildness: Scalar = 1.6  # the wildness at which the ridge has half its full effect
    # Nodes along the spot
    width: Scalar = 1.44  # of the main cluster, in deviations
    narrowing: Scalar = 3.1  # how fast the main cluster narrows as the wildness grows
    narrowing_power: Scalar = 0.73
    narrowing_with_correlation: Scalar = 0.63
    centre_with_correlation: Scalar = 0.11
    centre_with_variance: Scalar = 0.27
    rarity: Scalar = 10.5  # −ln(the probability of leaving the spot's range)
    tail: Scalar = 0.45
    tail_with_correlation: Scalar = 0.85
    # A leverage that is a table
    bend_weight: Scalar = 2.0  # the weight of the cluster on its sharpest bends
    bend_onset: Scalar = 6.0  # ln L's curvature × the main width², at which it has half that weight
    # Early exercise
    exercise_even_up_to: Scalar = 0.75
    exercise_centre: Scalar = 0.15
    exercise_width: Scalar = 0.55
    # The cluster on a boundary layer that drift causes. The width is over the free boundary's
    # distance from the strike.
    boundary_layer_weight: Scalar = 3.0
    boundary_layer_width: Scalar = 0.2
    boundary_layer_life: Scalar = 0.3  # the extra discounting that stands in for a finite life
    boundary_layer_onset: Scalar = 0.15  # the squared drift, in deviations, from which it grows
    # Barriers
    barrier_even_up_to: Scalar = 0.45
    barrier_width: Scalar = 0.084  # the width of a barrier's cluster, over the main cluster's
    barrier_weight: Scalar = 1.2
    barrier_path_weight: Scalar = 0.8  # added to the main cluster's, for each deviation of drift
