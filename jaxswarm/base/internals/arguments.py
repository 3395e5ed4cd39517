"""Which arguments a lowered program uses. Its text lacks the others, and does not say which."""

import jax
from jax.stages import Lowered

from jaxswarm.base.internals.known import ROWS, require, usual_settings


def used_arguments(lowered: Lowered) -> list[int] | None:
    return sorted(lowered._lowering.compile_args["kept_var_idx"])  # type: ignore[attr-defined]


def trial() -> None:
    with usual_settings():
        lowered = jax.jit(lambda first, second: second).lower(ROWS, ROWS)
    require(used_arguments(lowered) == [1], "an unused argument is seen")
