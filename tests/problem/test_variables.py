"""Integers, log scales and pytrees."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js

SPACE = {"rate": (1e-8, 1e2), "layers": (1, 9), "weights": (np.full(2, -1), np.full(2, 2))}
KINDS = {"integrality": ["layers"], "log_scale": ["rate"]}


def loss(p):
    return (
        jnp.log10(p["rate"] / 1e-5) ** 2 + abs(p["layers"] - 4).astype(float) + bowl(p["weights"])
    )


@pytest.mark.guard
def test_a_dict_of_mixed_variables():
    result = js.minimize(loss, SPACE, algorithm="pso", runs=2, steps=300, **KINDS)
    assert result.x["layers"] == 4 and isinstance(result.x["layers"], int)
    assert result.x["rate"] == pytest.approx(1e-5, rel=1e-2)
    assert result.runs.x["weights"].shape == (2, 2)


def test_the_host_gets_python_numbers():
    kinds = set()

    def plain(p):
        kinds.add((type(p["rate"]), type(p["layers"]), type(p["weights"])))
        return abs(p["layers"] - 4)

    assert js.minimize(plain, SPACE, algorithm="pso", steps=3, host=True, **KINDS).x["layers"] == 4
    assert kinds == {(float, int, np.ndarray)}


def test_each_integer_and_each_decade_has_equal_room():
    problem, algorithm = js.Problem(None, SPACE, **KINDS), js.pso(9000)
    points, _ = algorithm.ask(algorithm.init(jax.random.key(0), problem), problem)
    np.testing.assert_allclose(np.bincount(points["layers"])[1:], 1000, rtol=0.12)
    np.testing.assert_allclose(np.histogram(np.log10(points["rate"]), 10, (-8, 2))[0], 900, 0.12)


def test_a_pytree_start_is_kept_with_its_structure():
    x0 = [{"w": np.ones((2, 3)), "name": "first"}, (np.zeros(2), 0.5)]
    problem = js.Problem(None, (-1, 1), x0=x0)
    start = problem.decode(problem.x0[0])
    assert problem.dim == 9 and jax.tree.structure(start) == jax.tree.structure(x0)
    assert jax.tree.all(jax.tree.map(np.array_equal, start, x0))


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ([(0.2, 0.8)], {"integrality": True}, "needs an integer in that range"),
        ([(0, 1)], {"log_scale": True}, "limits above 0"),
        ([(0, 1)] * 3, {"integrality": [1, 0]}, "each of the 3"),
        ([js.Choice([1, 2]), (0, 9)], {"integrality": ["b"]}, "bounds must be a dict too"),
        (SPACE, {"integrality": ["layer"]}, "Did you mean 'layers'"),
        ({"a": (0, 1)}, {"x0": {"a": 0.5, "b": 0.5}}, r"bounds\[b\] needs a \(min, max\) pair"),
    ],
)
def test_bad_variables(bounds, options, message):
    with pytest.raises(ValueError, match=message):
        js.Problem(bowl, bounds, **options)
