"""Which preconditioner each platform gets."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from ..._stage.platforms import by_platform
from .block_lu import BLOCK_LU
from .cyclic_reduction import CYCLIC_REDUCTION


@cache
def with_preconditioner(function: Callable[..., Any], *constants: Any) -> Callable[..., Any]:
    """`function(preconditioner, *constants, *arguments)`, to be called as `by_platform` is.

    A CPU is fastest with the least arithmetic, and an accelerator with the fewest dependent steps.
    """
    on_cpu, on_accelerator = (
        partial(function, each, *constants) for each in (BLOCK_LU, CYCLIC_REDUCTION)
    )
    return partial(by_platform, on_cpu, on_accelerator)
