import contextlib
import os
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxswarm.base import internals

# XLA's settings for short compilations, and those that undo them.
QUICK, USUAL = {"xla_backend_optimization_level": 0}, {"xla_backend_optimization_level": 3}
if jax.__version_info__ < (0, 11):
    QUICK["xla_cpu_use_fusion_emitters"], USUAL["xla_cpu_use_fusion_emitters"] = "false", True
    QUICK["xla_cpu_parallel_codegen_split_count"] = 1  # the other cores run other tests

# The modules of jaxswarm/base/internals that have a trial.
SPEED_UPS = [
    path.stem
    for path in sorted(Path(internals.__file__).parent.glob("*.py"))
    if "\ndef trial(" in path.read_text(encoding="utf-8")
]


def import_nnx():
    """Flax's `nnx`. It uses JAX's internals, so it may not import with the newest JAX."""
    return pytest.importorskip("flax.nnx", exc_type=ImportError)


def bowl(x, centre=0.0):
    return jnp.sum((x - centre) ** 2)


def total(x):
    return jnp.sum(x)


@contextlib.contextmanager
def compilations(with_cache=False):
    """A list that gains an item for each program that XLA compiles, in any thread."""
    compiled = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            compiled.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        with mock.patch.dict(os.environ, {} if with_cache else {"JAXSWARM_CACHE": ""}):
            yield compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@contextlib.contextmanager
def one_warning(pattern):
    with pytest.warns(UserWarning, match=pattern) as caught:
        yield
    assert len(caught) == 1, [str(warning.message) for warning in caught]


def assert_same_table(actual, expected):
    """Row for row and bit for bit, arrays included."""
    assert list(actual.columns) == list(expected.columns)
    assert actual.dtypes.tolist() == expected.dtypes.tolist()
    for name in expected:
        for got, wanted in zip(actual[name], expected[name], strict=True):
            assert np.asarray(got).tobytes() == np.asarray(wanted).tobytes(), name


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
