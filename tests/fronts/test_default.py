"""`auto` for several objectives: its parts against plain statements of them, and its promises."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.algorithms.fronts import nsga3, rays
from jaxswarm.algorithms.fronts.equalities import Equalities, projected
from jaxswarm.algorithms.fronts.members import Members, Range
from jaxswarm.algorithms.fronts.subset import best_subset
from jaxswarm.algorithms.fronts.survival import survivors
from jaxswarm.problem.box import Box

RANDOM = np.random.default_rng(0)


def two_bowls(x):
    return bowl(x), bowl(x, 1.0)


def on_a_sphere(count, objectives):
    points = np.abs(np.random.default_rng(objectives).normal(size=(count, objectives)))
    return (points / np.linalg.norm(points, axis=1, keepdims=True)).astype(np.float32)


def test_who_survives():
    points = {
        "left": [0, 1],
        "right": [1, 0],
        "middle": [0.4, 0.4],
        "crowded": [0.39, 0.43],
        "a copy": [0.4, 0.4],
        "best by a hair": [-1e-6, 30],
        "infeasible": [0, 0],
    }
    violation = np.float32([0, 0, 0, 0, 0, 0, 1])
    places, is_undominated = jax.jit(survivors, static_argnums=2)(
        np.float32(list(points.values())), violation, 3
    )
    assert set(places[:3].tolist()) == {0, 1, 2}
    assert is_undominated.tolist() == [True] * 4 + [False] * 3


def test_an_end_stays_that_gains_a_few_thousandths_but_not_one_that_gains_a_hair():
    front = on_a_sphere(20, 3)
    front[:2, 0] = 0.003, 0.004
    costs = np.vstack([front, np.float32([[0, 3, 3]])])
    for gain, stays in (0.003, True), (0.0001, False):
        costs[-1, 0] = 0.003 - gain
        places, _ = jax.jit(survivors, static_argnums=2)(costs, np.zeros(21, np.float32), 10)
        assert (places[-1] < 10) == stays


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_the_rays_measure_the_hypervolume(objectives):
    points, slownesses = on_a_sphere(30, objectives), rays.slownesses(4096, objectives)
    reaches = np.min(rays.room(points)[:, :, None] * slownesses[:, None], axis=0)
    exact = moocore.hypervolume(points / rays.CORNER, ref=np.ones(objectives))
    assert np.mean(reaches.max(axis=0) ** objectives) == pytest.approx(exact, rel=0.01)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("objectives", [2, 3])
def test_the_subset_is_nearly_the_greedy_one_and_has_no_bad_point(objectives):
    good = on_a_sphere(150, objectives)
    costs = np.vstack([good + np.float32(0.01), good, good, 0 * good[:5]])
    members = Members(costs, costs, np.float32(np.arange(len(costs)) >= 450))
    span = Range(np.zeros(objectives, "f"), np.full(objectives, 0.5, "f"))
    choose = jax.jit(best_subset, static_argnums=2)
    chosen, counts = map(np.asarray, choose(members, span, 160))
    assert counts.sum() == 150 and sorted(chosen[counts] % 150) == list(range(150))
    assert (chosen[counts] >= 150).all()

    greedy, corner = [], np.full(objectives, 1.1)
    for _ in range(20):
        greedy.append(max(good, key=lambda p: moocore.hypervolume([*greedy, p], ref=corner)))
    ours, theirs = (moocore.hypervolume(own, ref=corner) for own in (costs[chosen[:20]], greedy))
    assert ours > 0.985 * theirs


def test_a_projection_meets_two_planes_within_the_walls():
    x = RANDOM.random((40, 6), np.float32)
    planes, box = (
        np.float32([[1] * 6, [1, -1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1]]),
        Box(0 * x[0], 1 + 0 * x[0]),
    )
    limits = np.float32([[1 - 1e-5, -1e-5, -np.inf], [1 + 1e-5, 1e-5, -9]])  # and an inequality

    @jax.jit
    def onto(x):
        return projected(x, Equalities.first(x, x @ planes.T, limits, box).children, box, box)

    moved = np.asarray(onto(x))
    has_met = np.isclose(moved @ planes[:2].T, [1, 0], atol=2e-5).all(axis=1)
    assert has_met.mean() > 0.9  # a wall may hold one back, which then tries again
    assert moved.min() == 0


def test_niches_are_filled_as_the_paper_fills_them():
    """The counts of the niches, which its random choices decide only up to their order."""
    shares, front = RANDOM.random((60, 3), np.float32), RANDOM.permutation(60).astype("i4") // 25
    lines = nsga3.directions(15, 3).astype(np.float32)
    off = np.linalg.norm(shares[:, None] - (shares @ lines.T)[..., None] * lines[None], axis=2)
    niche, draws = off.argmin(axis=1), RANDOM.random((60, 2), np.float32)
    kept = np.asarray(
        jax.jit(lambda: nsga3.by_niches(shares, jnp.asarray(front), lines, 36, draws))()
    )

    counts = np.bincount(niche[front == 0], minlength=15)
    waiting = np.bincount(niche[front == 1], minlength=15)
    for empty in np.flatnonzero((counts == 0) & (waiting > 0)):
        assert np.argmin(np.where((niche == empty) & (front == 1), off[:, empty], 9)) in kept
    for _ in range(11):
        emptiest = np.argmin(np.where(waiting > 0, counts, 99))
        counts[emptiest], waiting[emptiest] = counts[emptiest] + 1, waiting[emptiest] - 1
    assert sorted(np.bincount(niche[kept], minlength=15)) == sorted(counts)
    assert np.bincount(front[kept]).tolist() == [25, 11]
    sizes = [len(nsga3.directions(*each)) for each in [(92, 3), (212, 5), (156, 8), (276, 10)]]
    assert sizes == [91, 210, 156, 275]  # those of the paper


@pytest.mark.guard
def test_the_default_finds_the_front_keeps_its_starts_and_forgets_no_better_point():
    seen, centres = [], np.array([[1, 0, 0.5], [-1, 0.5, 0], [0, -1, -0.5]])

    def costs(x):
        seen.append(((x - centres) ** 2).sum(axis=1))
        return np.nan if x[0] > 1.9 else [seen[-1][:1], *seen[-1][1:]]

    starts = np.random.default_rng(1).dirichlet(np.ones(3), 30) @ centres  # on the true front
    front = js.pareto(costs, (-2, 2), x0=starts, host=True, max_evals=3000, record="pbest_x")
    is_ahead = (np.array(seen)[:, None] <= front.fun).all(2) & (
        np.array(seen)[:, None] < front.fun
    ).any(2)
    assert len(front) == front.history.front_size[0, -1] == 100
    assert is_ahead.any(axis=0).sum() <= 2 and not is_ahead[:30].any()


@pytest.mark.guard
def test_it_is_pure_and_blind_to_the_scales_of_the_objectives():
    def front(scale):
        fun = lambda x, scale: scale * jnp.stack(two_bowls(x))  # noqa: E731
        problem = js.Problem(fun, (-3, 3), 2, args=(scale,), objectives=2)
        state, _ = js.run(jax.random.key(0), js.auto(12), problem, 30)
        return js.auto(12).info(state, problem).front_x

    plain, scaled = jax.jit(jax.vmap(front))(np.float32([[1, 1], [2**20, 2**-20]]))
    np.testing.assert_array_equal(plain, scaled)
    assert np.abs(plain[:, 0] - plain[:, 1]).max() < 0.3 and np.ptp(plain[:, 0]) > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("host", [False, True])
def test_a_front_lies_on_a_curved_equality(host):
    circle = {"type": "eq", "fun": lambda x: bowl(x) - 1}
    options = {"constraints": circle, "host": host, "max_evals": 10_000}
    front = js.pareto(lambda x: x[:2], (-2, 2), 3, js.auto(40), **options)
    assert len(front) == 40 and np.abs(np.linalg.norm(front.x, axis=1) - 1).max() < 1e-5
    assert front.hypervolume([0, 0]) > 0.95 * np.pi / 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "objectives", "most"),
    [(js.auto(300), 2, 0.01), (js.auto(), 5, 0.02), (js.nsga3(), 5, 0.05)],
)
def test_large_populations_and_many_objectives(algorithm, objectives, most, usual_compiler):
    problem = js.benchmarks.dtlz(2, objectives, instance=1)
    front = js.pareto(problem, algorithm=algorithm, max_evals=20_000)
    assert len(front) == max(algorithm.particles, 100) and (front.fun.max(axis=0) > 0.9).all()
    assert np.median(np.linalg.norm(front.fun, axis=1)) - 1 < most


@pytest.mark.slow
def test_a_checkpoint_of_the_former_default_goes_on_as_it_began(tmp_path):
    def stop(front):
        if front.nit > 1:
            raise KeyboardInterrupt

    call = {"fun": two_bowls, "bounds": (-3, 3), "dim": 2, "steps": 4}
    with pytest.raises(KeyboardInterrupt):
        js.pareto(**call, algorithm="smpso", checkpoint=tmp_path / "c.npz", callback=stop)
    resumed = js.pareto(**call, checkpoint=tmp_path / "c.npz")
    np.testing.assert_array_equal(resumed.fun, js.pareto(**call, algorithm="smpso").fun)
