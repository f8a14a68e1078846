"""Which preconditioner each platform gets."""

from collections.abc import Callable, Hashable
from functools import cache, partial

from ..._stage.platforms import by_platform
from .block_lu import BLOCK_LU
from .cyclic_reduction import CYCLIC_REDUCTION


@cache
def with_preconditioner(function: Callable, *constants: Hashable) -> Callable:
    """Bind `function(preconditioner, *constants, *arguments)` to the platform's preconditioner.

    Call the result with `(*arguments, like=...)`, as for `by_platform`. A CPU is fastest with the
    least arithmetic, and an accelerator with the fewest sequential steps.
    """
    on_cpu, on_accelerator = (
        partial(function, each, *constants) for each in (BLOCK_LU, CYCLIC_REDUCTION)
    )
    return partial(by_platform, on_cpu, on_accelerator)
