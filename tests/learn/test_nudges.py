"""Scales, ranges, the floor, and the standard errors of slopes."""

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.base.nudge import declared_nudges
from jaxswarm.learn.leaves import Leaf

KEY = jax.random.key(0)
PROBLEM = js.Problem(bowl, (-5, 5), 4, args=(1.0,))
BRIEF = {"steps": 40, "runs": 32, "iterations": 15, "validation_runs": 20}


class Offset(js.Control):
    by: float = 0.05
    limited: "Annotated[float, js.Nudge(low=-1, high=1.5)]" = 0.0
    size: Annotated[float, js.Nudge(0.14, log=True)] = 1e-4

    def steer(self, motion, memory, state):
        return motion.replace(inertia=motion.inertia + self.by)


def with_threshold(threshold=1e-3, shift=0.5, power=0.5):
    return js.arpso(4, d_low=2 * threshold, d_high=0.1 * jnp.exp(power), inertia=shift)


def test_a_declaration_is_inherited_also_if_it_is_text():
    class Heir(Offset):
        more: float = 1.0

    assert declared_nudges(Heir) == {
        "limited": js.Nudge(low=-1, high=1.5),
        "size": js.Nudge(0.14, log=True),
    }


def test_a_nudge_has_no_jump_at_zero():
    spans = [float(Leaf("a").nudged(at, jnp.ones(()), None)[2]) for at in (-1e-3, 0, 1e-9, 0.5, 1)]
    assert spans == pytest.approx([0.14] * 5, rel=1e-5)


@pytest.mark.guard
def test_tune_takes_a_parameter_through_zero():
    tuned = js.tune(js.pso(10, inertia=0.9, controls=[Offset()]), PROBLEM, "by", **BRIEF)
    assert tuned.algorithm.controls[0].by < -0.1


@pytest.mark.slow
def test_tune_follows_declared_scales_and_ranges():
    options = BRIEF | {"steps": 2, "iterations": 2, "optimizer": _by(1)}
    start, nudges = js.pso(4, controls=[Offset()]), {"by": js.Nudge(0.007), "c1": js.Nudge(high=2)}
    nudges["size"] = js.Nudge(high=1e-3)  # which leaves it a size
    tuned = js.tune(start, PROBLEM, ["by", "limited", "size", "c1"], nudges=nudges, **options)
    expected = {"by": 0.25, "limited": 1.5, "size": 1e-3}
    assert vars(tuned.algorithm.controls[0]) == pytest.approx(expected, rel=1e-5)
    assert tuned.parameters["c1"] == 2

    # A function's keyword is a size if it sets one, whatever its value.
    first = js.tune(with_threshold, PROBLEM, **options | {"iterations": 1, "optimizer": _by(0.1)})
    expected = {"threshold": 1e-3**0.9, "shift": 0.6, "power": 0.6}
    assert first.parameters == pytest.approx(expected, rel=1e-5)


def _by(change):
    return optax.stateless(lambda gradient, _: 0 * gradient + change)


def test_bad_nudges_are_named_before_any_run():
    start = js.pso(controls=[Offset(by=1e-5)])
    with pytest.raises(UserWarning, match=r"Offset\.by is 1e-05.*js\.Nudge\(log=True\)"):
        js.tune(start, PROBLEM, "by")
    for nudges, message in [
        ({"inertai": 0.1}, "Did you mean 'inertia'"),
        ({"inertia": js.Nudge(high=0.5)}, "inertia is outside its range"),
        ({"inertia": 0}, "above 0"),
        ([0.1], "must be a dict"),
    ]:
        for call in js.tune, js.sensitivity:
            with pytest.raises(ValueError, match=message):
                call("pso", PROBLEM, nudges=nudges, steps=2, check=False)
    with pytest.raises(ValueError, match="below its high"):
        js.Nudge(low=1, high=0)


@pytest.mark.slow
def test_a_solved_problem_pulls_no_further(x64):
    problem, start = js.Problem(bowl, (-5, 5), 2, args=(1.0,)), js.pso(inertia=0.5)
    options = BRIEF | {"steps": 100, "iterations": 2}
    tuned = js.tune(start, problem, **options)
    assert tuned.path[-1] == tuned.path[0] and tuned.verdicts[0].startswith("solved")
    assert js.tune(start, problem, floor=0, **options).path[-1] != tuned.path[0]
    assert js.tune(start, problem, method="pathwise", **options).verdicts[0].startswith("solved")
    assert js.expected_loss(KEY, start, problem, 100, 4) == pytest.approx(np.log(1e-8))


def test_a_nudge_reaches_what_a_family_hands_on():
    def loss(a, length):
        def family(key):
            return js.Problem(lambda x, a: jnp.exp(a**3) + 0 * x[0], (-5, 5), 1, args=(1 * a,))

        return js.expected_loss(KEY, js.pso(2), family, 1, 4, nudges={"args[0]": length})

    slope = jax.jit(jax.grad(loss))  # a central difference of a**3 at 0 is the length squared
    assert [slope(0.0, length) for length in (0.5, 1.0)] == pytest.approx([0.25, 1], rel=1e-5)


def rooted(x, a):
    return bowl(x, 0.0) + jnp.sqrt(a)


@pytest.mark.guard
def test_a_meaningless_slope_is_refused():
    def loss(a, **options):
        return js.expected_loss(
            KEY, js.pso(4), js.Problem(rooted, (-1, 1), 1, (a,)), 2, 8, **options
        )

    with pytest.raises(ValueError, match="declare that range"):
        jax.grad(loss)(0.1)
    with pytest.raises(ValueError, match="declare that range"):
        js.sensitivity(js.pso(4), js.Problem(rooted, (-1, 1), 1, (0.1,)), "args", steps=2, runs=40)
    with pytest.raises(ValueError, match="better than its optimum"):
        loss(0.1, optimum=5)
    assert np.isnan(jax.jit(jax.grad(loss))(0.1))
    assert jax.grad(loss)(0.1, nudges={"args[0]": js.Nudge(log=True)}) > 0


def tilted(x, a):
    """The slope of the log error by `a` is 1, since a shift within a wide box costs nothing."""
    return jnp.exp(a) * js.benchmarks.rastrigin(x - 1 - a)


@pytest.mark.slow
@pytest.mark.parametrize("at", [0.0, 1e-3, -0.4])
def test_intervals_cover_a_known_slope(at):
    def loss(a, key):
        problem = js.Problem(tilted, (-50, 50), 2, (a,))
        return js.expected_loss(key, js.pso(5), problem, 10, 8, nudges={"args": js.Nudge()})

    found = jax.jit(jax.vmap(lambda key: js.gradient(loss, at, key)))(jax.random.split(KEY, 200))
    assert 0.9 <= np.mean((found.low < 1) & (found.high > 1)) < 0.995

    problem = js.Problem(tilted, (-50, 50), 2, args=(at,))
    options = {"steps": 10, "runs": 200, "check": False, "nudges": {"args": js.Nudge()}}
    rows = [js.sensitivity(js.pso(5), problem, "args[0]", seed=n, **options) for n in range(60)]
    assert np.mean([abs(row.table.slope[0] - 1) < 2 * row.table.se[0] for row in rows]) >= 0.9


def test_a_gradient_that_is_only_noise_says_so():
    def loss(slope):
        return lambda a, key: a @ (slope + jax.random.normal(key, (3,)))

    with pytest.warns(UserWarning, match="cannot be told from noise"):
        js.gradient(loss(0.0), jnp.ones(3), KEY)
    found = js.gradient(loss(jnp.array([0, 0, 1.0])), jnp.ones(3), KEY, repeats=400)
    np.testing.assert_allclose(found.se, 1 / 20, rtol=0.15)
    np.testing.assert_allclose(found.high - found.low, 2 * 1.966 * found.se, rtol=1e-3)
