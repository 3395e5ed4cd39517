"""Every elementwise and reducing operation of `lax` and `jax.scipy.special`, found by trying."""

import functools
import inspect
import warnings

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import lax

# They place or label an array, and compute nothing.
IDLE = ("broadcast_like", "dce_sink", "empty_like", "shape_as_value", "stage", "unstack")
AXES = {"axes": (1,), "axis": 1, "index_dtype": np.int32}


def with_parameters():
    """Those that need more than arrays."""
    return {
        "integer_pow": lambda x: lax.integer_pow(x, 7) + lax.integer_pow(x, -3),
        "reduce_precision": lambda x: lax.reduce_precision(x, 5, 10),
        "to_integer": lambda x: lax.convert_element_type(100 * x, np.int32),
        "round_even": lambda x: lax.round(10 * x, lax.RoundingMethod.TO_NEAREST_EVEN),
        "select": lambda x, y: lax.select(x < y, x, 2 * y),
        "complex": lambda x, y: lax.abs(lax.exp(lax.complex(x, y))) + jnp.angle(lax.complex(x, y)),
        "log_complex": lambda x, y: lax.imag(lax.log(lax.complex(x, y))),
        "top_k": lambda x: lax.top_k(x, 1)[0],
        "reduce_window": lambda x: lax.reduce_window(x, 0.0, lax.add, (1, 3), (1, 1), "SAME"),
        "dot": lambda x, y: lax.dot_general(x, y, (((1,), (1,)), ((0,), (0,)))),
        "matmul": lambda x, y: x[:16] @ y[:16].T,
        "multigammaln": lambda x: jax.scipy.special.multigammaln(x + 2, 3),
        "polygamma_1": lambda x: jax.scipy.special.polygamma(1, x),
        "expn_2": lambda x: jax.scipy.special.expn(2, jnp.abs(x)),
    }


@functools.cache
def operations():
    """By name: the function, and whether each argument is a float ("f") or an integer ("i")."""
    found = {name: (f, "f" * len(required(f))) for name, f in with_parameters().items()}
    for module in (lax, jax.scipy.special):
        for name, function in vars(module).items():
            if name.startswith("_") or name in IDLE or not callable(function):
                continue
            if inspect.isclass(function) or not 0 < len(needed := required(function)) <= 4:
                continue
            given = inspect.signature(function).parameters
            axes = {key: AXES[key] for key in given if key in AXES}
            function = functools.partial(function, **axes)
            count = len([key for key in needed if key not in axes])
            for kinds in ("f" * count, "i" * count):
                for_floats = module is not lax or name == "cumlogsumexp"
                if takes(function, kinds) and not (for_floats and "i" in kinds):
                    found[f"{module.__name__}.{name} {kinds}"] = function, kinds
    return found


def required(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]


def takes(function, kinds):
    shapes = [jax.ShapeDtypeStruct((5, 7), "float32" if k == "f" else "int32") for k in kinds]
    try:
        with warnings.catch_warnings(action="error"):
            results = jax.tree.leaves(jax.eval_shape(function, *shapes))
    except Exception:  # a function of other arguments refuses these in its own way
        return False
    return bool(kinds and results) and all(r.shape in ((5, 7), (5,)) for r in results)


def arguments(kinds, shape, bits):
    """Half of the floats lie in (0, 1), where nearly every function is defined."""
    random = np.random.default_rng(0)
    drawn = []
    for kind in kinds:
        floats = np.where(
            random.random(shape) < 0.5,
            random.uniform(0.05, 0.95, shape),
            random.normal(0, 3, shape),
        )
        values = floats if kind == "f" else random.integers(1, 30, shape)
        drawn.append(values.astype(f"{'float' if kind == 'f' else 'int'}{bits}"))
    return drawn
