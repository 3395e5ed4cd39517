"""Small tasks of learning with a known answer, in which every pair of features occurs."""

import contextlib
import dataclasses
from typing import Annotated, Any
from unittest import mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import linen
from helpers import import_nnx

import jaxswarm as js
from jaxswarm.learn.walk import Walk

FEATURES = {
    "network": ["dict", "equinox", "nnx", "linen"],
    "holder": ["motion", "control", "algorithm", "function"],
    "dtype": ["float32", "float64"],
    "problem": ["one", "family", "two", "landscape"],
    **{name: [False, True] for name in ("maximize", "checkpoint", "accelerator", "pathwise")},
}
KEY, DIM = jax.random.key(0), 2


def network_of(kind):
    """With functions, flags or keys among its leaves, if its library has such."""
    if kind == "equinox":
        layers = [eqx.nn.MLP(1, DIM, 2, 1, key=KEY), eqx.nn.Dropout(0.5, inference=True)]
        return eqx.nn.Sequential(layers)
    if kind == "nnx":
        nnx = import_nnx()
        rngs = nnx.Rngs(0)
        dropout = nnx.Dropout(0.5, deterministic=True, rngs=rngs)
        return nnx.Sequential(nnx.Linear(1, DIM, rngs=rngs), dropout)
    if kind == "linen":
        return linen.Dense(DIM), linen.Dense(DIM).init(KEY, jnp.ones(1, jnp.float32))
    return {"bias": np.zeros(DIM), "more": [np.full(DIM, 0.1)]}


def output(network, dtype):
    """The point at which every particle is put."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        if isinstance(network, dict):
            return network["bias"] + network["more"][0]
        if isinstance(network, tuple):
            return network[0].apply(network[1], jnp.ones(1, dtype)).astype(dtype)
        return network(jnp.ones(1, dtype)).astype(dtype)


class Flies(js.Motion):
    net: Annotated[Any, js.Nudge(0.1)]

    def velocity(self, move, state, topology):
        return output(self.net, move.x.dtype)[None] - move.x


class Steers(js.Control):
    net: Any

    def adjust(self, move, memory, state, problem):
        return move.replace(v=output(self.net, move.x.dtype)[None] - move.x), memory


class Samples(js.Algorithm):
    net: Any

    def sample(self, memory, state, problem, random):
        return jnp.broadcast_to(output(self.net, state.x.dtype), state.x.shape), memory


def distance(x, centre, sign):
    return sign * jnp.sum((x - centre) ** 2)


@dataclasses.dataclass(frozen=True)
class Task:
    """Learn to output a problem's minimum. The runs start far from it."""

    network: str
    holder: str
    dtype: str
    problem: str
    maximize: bool
    checkpoint: bool
    accelerator: bool
    pathwise: bool

    def __str__(self):
        return "-".join(k if v is True else v for k, v in vars(self).items() if v)

    def algorithm(self):
        net = network_of(self.network)

        def build(net=net):
            return js.swarm(Flies(net), 2, v_max=None)

        return {
            "motion": build(),
            "control": js.pso(2, v_max=None, controls=[Steers(net)]),
            "algorithm": Samples(net, particles=2),
            "function": build,
        }[self.holder]

    def problems(self):
        """Their minimum is 1.5 in each coordinate."""
        sign, start = -1.0 if self.maximize else 1.0, {"init_bounds": (-20, -19), "dim": DIM}

        def around(centre):
            return js.Problem(
                distance, (-20, 20), args=(centre, sign), maximize=self.maximize, **start
            )

        def central(key):
            fun = js.benchmarks.landscape(DIM, key, ripple_depth=0, wall_distance=1).fun
            return js.Problem(
                _shifted, (-20, 20), args=(fun, sign), maximize=self.maximize, **start
            )

        return {
            "one": around(1.5),
            "family": lambda key: around(1.5 + 0.01 * jax.random.normal(key)),
            "two": [around(1.5), around(jnp.full(DIM, 1.5))],
            "landscape": central,
        }[self.problem]

    def learn_and_store(self, folder, accelerator):
        with contextlib.ExitStack() as stack:
            stack.enter_context(jax.enable_x64(self.dtype == "float64"))
            if self.accelerator:
                stack.enter_context(accelerator())
            tuned = self._tuned(folder)
            (net,) = _networks(tuned.algorithm)
            np.testing.assert_allclose(output(net, self.dtype), 1.5, atol=0.25)
            assert (tuned.after < tuned.before / 10).all()

            js.save_weights(folder / "net.npz", net)
            loaded = js.load_weights(folder / "net.npz", network_of(self.network))
            np.testing.assert_array_equal(output(loaded, self.dtype), output(net, self.dtype))

    def _tuned(self, folder):
        call = self.algorithm(), self.problems(), "net" if self.network == "dict" else None
        options = {"steps": 2, "runs": 32, "iterations": 40, "validation_runs": 8}
        options["method"] = "pathwise" if self.pathwise else "smoothed"
        options["optimizer"] = optax.adam(optax.cosine_decay_schedule(0.15, 40), b1=0.5)
        if self.checkpoint:
            options["checkpoint"] = folder / "checkpoint.npz"
            with _interrupted(), pytest.raises(KeyboardInterrupt):
                js.tune(*call, **options)
        return js.tune(*call, **options)


def _shifted(x, fun, sign):
    return sign * fun(x - 1.5)


def _networks(algorithm):
    return (part.net for part in getattr(algorithm, "parts", [algorithm]) if hasattr(part, "net"))


def _interrupted(advance=Walk.advance):
    def once(*arguments):
        advance(*arguments)
        raise KeyboardInterrupt

    return mock.patch.object(Walk, "advance", once)
