"""Each algorithm against the plain statement of its paper in reference.py."""

import functools

import jax
import numpy as np
import pytest
import reference as ref
from helpers import USUAL

import jaxswarm as js

pytestmark = pytest.mark.usefixtures("x64")

REACH, WIDTH, STEPS, START = 5.0, 10.0, 40, (1.0, 4.0)
PULLS = {"c1": 2.0, "c2": 2.0}
LOW = {"inertia": js.linear(0.4, 0.1), **PULLS}


@functools.partial(jax.jit, static_argnums=(1, 2), compiler_options=USUAL)
def compiled_draw(random, kind, arguments):
    """Compiled as the step is: single operations would round normal numbers differently."""
    return getattr(random, kind)(*arguments)


compiled_step = jax.jit(js.Algorithm.step, compiler_options=USUAL)


def follow(preset, settings, model, particles=6, **model_settings):
    """Run both side by side on the same random numbers, and compare after every step."""
    algorithm = preset(particles, boundary="none", **settings)
    problem = js.Problem(js.benchmarks.rastrigin, (-REACH, REACH), dim=3, init_bounds=START)
    state = algorithm.init(jax.random.key(3), problem, horizon=STEPS)
    v = np.array(getattr(state, "v", state.x))
    plain = model(np.array(state.x), v, REACH, STEPS, **model_settings)
    for _ in range(STEPS):

        @functools.cache
        def draw(kind, *arguments, random=state.random):
            return np.asarray(compiled_draw(random, kind, arguments))

        plain.step(draw)
        state, info = compiled_step(algorithm, state, problem)
        np.testing.assert_allclose(state.x, plain.x, atol=1e-6)
        np.testing.assert_allclose(state.best_fun, plain.best, atol=1e-6)
        assert state.nfev == plain.nfev
        if preset is not js.ga:
            np.testing.assert_allclose(state.v, plain.v, atol=1e-6)
            np.testing.assert_allclose(state.pbest_x, plain.p, atol=1e-6)
    return plain, info


@pytest.fixture(params=[False, True], ids=["synchronous", "asynchronous"])
def follow_in_order(request):
    update = "asynchronous" if request.param else "synchronous"

    def ordered(preset, settings, model, **model_settings):
        settings = {**settings, "update": update}
        return follow(preset, settings, model, asynchronous=request.param, **model_settings)

    return ordered


def ring(i, n):
    return [i, (i - 1) % n, (i + 1) % n]


@pytest.mark.slow_but_first
def test_pso_with_falling_inertia_and_its_measures(follow_in_order):
    settings = {"inertia": js.linear(0.9, 0.4), "v_max": 0.2, **PULLS}
    plain, info = follow_in_order(js.pso, settings, ref.Pso, w=(0.9, 0.4), v_max=2.0)
    assert info.raw_diversity == pytest.approx(ref.spread(plain.x))
    assert info.diversity == pytest.approx(ref.spread(plain.x) / plain.diagonal)
    assert info.raw_pbest_diversity == pytest.approx(ref.spread(plain.p))
    assert info.pbest_diversity == pytest.approx(ref.spread(plain.p) / plain.diagonal)
    np.testing.assert_allclose(info.potential, (abs(plain.v) + abs(plain.g - plain.x)).sum(0), 1e-6)


@pytest.mark.slow
def test_pso_with_constriction_and_jax_random():
    settings = {"inertia": 1, "c1": 2.8, "c2": 1.3, "constriction": 0.73, "v_max": None}
    model = {"w": (1, 1), "c1": 2.8, "c2": 1.3, "chi": 0.73, "v_max": np.inf}
    follow(js.pso, {**settings, "rng": "jax"}, ref.Pso, **model)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("topology", "neighbours"),
    [
        ("ring", ring),
        ("ring(2)", lambda i, n: [(i + d) % n for d in range(-2, 3)]),
        ("wheel", lambda i, n: [i, 0] if i else range(n)),
        ("von_neumann", lambda i, n: [(i + d) % n for d in (0, -1, 1, -3, 3)]),
    ],
)
def test_topologies(follow_in_order, topology, neighbours):
    follow_in_order(js.rdpso, {"topology": topology}, ref.Rdpso, particles=9, neighbours=neighbours)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("forget", [False, True])
@pytest.mark.parametrize("skip", [False, True])
def test_arpso(forget, skip):
    limits = {"d_low": 0.15, "d_high": 0.3}
    settings = {**LOW, **limits, "forget_gbest": forget, "skip_evaluation": skip}
    plain, info = follow(
        js.arpso, settings, ref.Arpso, w=(0.4, 0.1), forget=forget, skip=skip, **limits
    )
    assert 5 < info.repelling_steps == plain.events == STEPS - info.attracting_steps
    assert 0 < info.attracting_improvements == int(plain.improvements)
    assert info.attracting_improvements + info.repelling_improvements == info.improvements


@pytest.mark.slow_but_first
@pytest.mark.parametrize("bounce", ["velocity_line", "random", "physical"])
def test_sepso(follow_in_order, bounce):
    common = {"bounce": bounce, "factor": -1.5}
    settings = {**LOW, **common, "radius": 0.05 / WIDTH, "v_max": 0.5}
    plain, info = follow_in_order(
        js.sepso, settings, ref.Sepso, w=(0.4, 0.1), radius=0.05, **common
    )
    assert 10 < info.total_collisions == plain.events


@pytest.mark.slow_but_first
def test_apso(follow_in_order):
    model = {"w": (0.4, 0.4), "epsilon": 3.0, "count": 1, "start": START}
    plain, info = follow_in_order(js.apso, {"epsilon": 3.0, "idle_steps": 1}, ref.Apso, **model)
    assert 2 < info.total_replacements == plain.events


@pytest.mark.parametrize(("inertia", "poor"), [(0.9, 70.0), (0.3, 10.0), (0.8, 500.0)])
def test_fuzzy_pso(inertia, poor):
    settings = {"inertia": inertia, "poor": poor}
    plain, info = follow(js.fuzzy_pso, settings, ref.Fuzzy, weight=inertia, poor=poor)
    assert info.inertia == pytest.approx(plain.weight)
    assert abs(plain.weight - inertia) > 0.05


@pytest.mark.slow_but_first
def test_rdpso(follow_in_order):
    follow_in_order(js.rdpso, {}, ref.Rdpso)


def test_rdpso_cdc():
    settings = {"power": 1.5, "end_ratio": 0.05}
    plain, info = follow(js.rdpso_cdc, settings, ref.RdpsoCdc, **settings)
    assert [info.converging_steps, info.searching_steps, info.diverging_steps] == plain.regimes
    assert min(plain.regimes) > 0


@pytest.mark.guard
@pytest.mark.parametrize("noisy", [False, True])
def test_forced_pso(noisy):
    settings = {"delta": 0.4 / WIDTH, "noisy": noisy, "v_max": None}
    model = {"w": (0.729, 0.729), "c1": 1.49, "c2": 1.49, "asynchronous": True, "ties": True}
    plain, info = follow(js.forced_pso, settings, ref.Forced, delta=0.4, noisy=noisy, **model)
    assert info.total_forced_steps == plain.events
    assert noisy or plain.events > 2


@pytest.mark.guard
@pytest.mark.parametrize(
    ("name", "variance"),
    [("linear", lambda t, end: 1 - t / end), ("hyperbolic", lambda t, end: 1 / (1 + t**0.5))],
)
def test_ga(name, variance):
    settings = {"crossover": 0.6, "mutation": 0.3, "sigma": 1 / WIDTH, "variance": name}
    follow(js.ga, settings, ref.Ga, p_c=0.6, p_m=0.3, variance=variance)
