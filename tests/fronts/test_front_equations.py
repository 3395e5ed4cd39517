"""SMPSO, NSGA-II and their test problems, against plain statements of them."""

import itertools
import math

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxswarm as js
from jaxswarm.algorithms.fronts import nsga2, variation
from jaxswarm.algorithms.fronts.archive import Archive, offered
from jaxswarm.algorithms.fronts.members import Members
from jaxswarm.base.random import Random

pytestmark = pytest.mark.usefixtures("x64")

N, D = 12, 3


def dominates(a, b):
    return (a <= b).all() and (a < b).any()


def plain_crowding(costs):
    crowding = np.zeros(len(costs))
    for column in costs.T:
        order = np.argsort(column, kind="stable")
        crowding[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / (np.ptp(column) or 1)
        crowding[order[[0, -1]]] = np.inf
    return crowding


def plain_mutation(y, u):
    """In the unit box."""
    if u <= 0.5:
        return y + (2 * u + (1 - 2 * u) * (1 - y) ** 21) ** (1 / 21) - 1
    return y + 1 - (2 * (1 - u) + (2 * u - 1) * y**21) ** (1 / 21)


def members(costs, violation=None):
    violation = np.zeros(len(costs)) if violation is None else violation
    return Members(jnp.asarray(costs), jnp.asarray(costs), jnp.asarray(violation, float))


@pytest.mark.slow_but_first
@pytest.mark.parametrize("count", [2, 3])
def test_the_archive_takes_one_point_at_a_time_and_drops_the_most_crowded(count):
    random, offer = np.random.default_rng(0), jax.jit(offered)
    kept, archive = [], Archive.empty(members(np.zeros((1, count))), 8)
    for step in range(12):
        costs = random.dirichlet(np.ones(count), 10) * random.uniform(1, 1.2, (10, 1))
        costs = np.vstack([np.eye(count), costs, costs[:1]])  # the ends fix the ranges
        archive = offer(archive, members(costs))
        everyone = [*kept, *costs]
        stays = [
            not any(dominates(b, a) or (j < i and (a == b).all()) for j, b in enumerate(everyone))
            for i, a in enumerate(everyone)
        ]
        newcomers = list(itertools.compress(costs, stays[len(kept) :]))
        kept = list(itertools.compress(kept, stays))
        for point in newcomers:
            kept.append(point)
            if len(kept) > 8:
                del kept[np.argmin(plain_crowding(np.array(kept)))]
        np.testing.assert_array_equal(archive.members.costs[: archive.size], kept, f"step {step}")
        np.testing.assert_allclose(archive.crowding[: archive.size], plain_crowding(np.array(kept)))
    assert len(kept) == 8


@pytest.mark.guard
def test_a_step_of_smpso():
    problem, algorithm, negative = js.benchmarks.zdt(1, dim=D), js.smpso(N), set()
    state = algorithm.init(jax.random.key(0), problem)
    assert not state.v.any()
    for _ in range(6):
        random, new = state.random, algorithm.step(state, problem)[0]
        old, archive = jax.tree.map(np.array, (state, state.topology_memory))
        rivals = np.array(random.integers("leaders", (N, 2), archive.size))
        draws = np.hstack([random.uniform(name, (N, 1)) for name in ("r1", "r2", "c1", "c2")])
        mutates, u = (np.array(random.uniform(name, (2, D))) for name in ("mutates", "mutation"))
        for i, (r1, r2, c1, c2) in enumerate(draws + np.array([0, 0, 1.5, 1.5])):
            leader, phi = archive.members.x[max(rivals[i], key=archive.crowding.item)], c1 + c2
            chi = 1 if phi <= 4 else 2 / (2 - phi - math.sqrt(phi**2 - 4 * phi))
            pull = c1 * r1 * (old.pbest_x[i] - old.x[i]) + c2 * r2 * (leader - old.x[i])
            v = np.clip(chi * (0.1 * old.v[i] + pull), -0.5, 0.5)
            x = np.clip(old.x[i] + v, 0, 1)
            np.testing.assert_allclose(new.v[i], np.where(x == old.x[i] + v, v, -v), atol=1e-12)
            for d in range(D) if i % 6 == 0 else ():
                x[d] = plain_mutation(x[d], u[i // 6, d]) if mutates[i // 6, d] < 1 / D else x[d]
            np.testing.assert_allclose(new.x[i], x, atol=1e-12)
            keeps = dominates(*(np.array(problem.fun(point)) for point in (old.pbest_x[i], x)))
            np.testing.assert_allclose(new.pbest_x[i], old.pbest_x[i] if keeps else x, atol=1e-12)
            negative.add(chi < 0)
        state = new
    assert negative == {False, True}


def test_fronts_and_crowding():
    random = np.random.default_rng(0)
    costs, violation = random.random((60, 3)), np.r_[np.zeros(57), 2, 1, np.inf]
    front = np.array(jax.jit(nsga2.fronts)(members(costs, violation)))
    expected = moocore.pareto_rank(costs[:57])
    expected -= expected.min()
    assert front.tolist() == [*expected, *expected.max() + np.array([2, 1, 3])]
    crowding = jax.jit(nsga2.crowding)(costs, front)
    for own in (front == each for each in set(front)):
        np.testing.assert_allclose(crowding[own], plain_crowding(costs[own]))


def test_simulated_binary_crossover():
    random, shape = Random(jnp.array([1, 2], jnp.uint32), "hash", np.dtype(float)), (20, 2)
    first, second = np.random.default_rng(0).uniform(-1, 3, (2, *shape))
    box = js.Box(jnp.full(2, -1.0), jnp.full(2, 3.0))
    children = jax.jit(variation.crossed)(first, second, 0.9, 20.0, box, random).reshape(2, *shape)
    crosses, u = (np.array(random.uniform(name, shape)) for name in ("crosses", "crossover"))
    crosses = (crosses < 0.5) & np.array(random.uniform("pair crosses", (20, 1)) < 0.9)
    for at in np.ndindex(shape):
        expected = low, high = sorted([first[at], second[at]])
        for side, room in [(-1, low + 1), (1, 3 - high)] if crosses[at] else ():
            alpha = 2 - (1 + 2 * room / (high - low)) ** -21
            beta = (u[at] * alpha if u[at] <= 1 / alpha else 1 / (2 - u[at] * alpha)) ** (1 / 21)
            expected[side > 0] = (low + high + side * beta * (high - low)) / 2
        np.testing.assert_allclose(np.sort(np.array(children)[:, *at]), expected)
    assert 5 < crosses.sum() < 35


def plain_zdt(number, x):
    f, g = x[0], 1 + 9 * x[1:].mean()
    if number == 4:
        g = 1 + 10 * len(x[1:]) + (x[1:] ** 2 - 10 * np.cos(4 * np.pi * x[1:])).sum()
    if number == 6:
        f, g = 1 - np.exp(-4 * f) * np.sin(6 * np.pi * f) ** 6, 1 + 9 * x[1:].mean() ** 0.25
    h = 1 - (f / g) ** (2 if number in (2, 6) else 0.5)
    return [f, g * (h - (number == 3) * f / g * np.sin(10 * np.pi * f))]


def plain_dtlz(number, x):
    """With three objectives."""
    (a, b), z = x[:2], x[2:]
    g = ((z - 0.5) ** 2).sum() if number != 6 else (z**0.1).sum()
    if number in (1, 3):
        g = 100 * (len(z) + ((z - 0.5) ** 2 - np.cos(20 * np.pi * (z - 0.5))).sum())
    if number == 1:
        return (1 + g) / 2 * np.array([a * b, a * (1 - b), 1 - a])
    if number == 7:
        g = 1 + 9 * z.mean()
        return [
            a,
            b,
            (1 + g) * (3 - sum(f / (1 + g) * (1 + np.sin(3 * np.pi * f)) for f in (a, b))),
        ]
    a, b = np.pi / 2 * np.array([a, b]) ** (100 if number == 4 else 1)
    b = np.pi / (4 * (1 + g)) * (1 + 2 * g * x[1]) if number in (5, 6) else b
    return (1 + g) * np.array([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("name", "number", "dim"),
    [
        *(("zdt", *pair) for pair in [(1, 30), (2, 30), (3, 30), (4, 10), (6, 10)]),
        *(("dtlz", *pair) for pair in enumerate([7, 12, 12, 12, 12, 12, 22], 1)),
    ],
)
def test_the_test_problems(name, number, dim):
    make, plain = getattr(js.benchmarks, name), plain_zdt if name == "zdt" else plain_dtlz
    fun, shifted = make(number).fun, make(number, instance=3).fun
    x = np.random.default_rng(0).uniform(*np.transpose(fun.bounds), (4, dim))
    np.testing.assert_allclose(fun(x), [plain(number, point) for point in x], atol=1e-12)
    places = x[:, : fun.count - 1]
    on_front, moved = (np.hstack([places, np.tile(own.best, (4, 1))]) for own in (fun, shifted))
    np.testing.assert_allclose(shifted(moved), fun(on_front))
    assert np.abs(shifted.best - fun.best).min() > 0
    # Nothing reachable beats the true front, and it covers all that is.
    assert moocore.epsilon_additive(fun.front(), ref=np.array(fun(on_front))) < 0.02
    assert not any(dominates(np.array(fun(on_front))[0] + 1e-9, point) for point in fun.front())
