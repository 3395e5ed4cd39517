"""Telling a traced value from a known one, at little cost."""

import jax
import numpy as np
from jax.core import Tracer


def is_tracer(value: object) -> bool:
    return isinstance(value, Tracer)


def trial() -> None:
    found = []
    jax.eval_shape(lambda x: found.append(is_tracer(x)), np.float32(0))
    if found != [True]:
        raise ValueError("a trial shows that tracers are not recognised")
