"""Every call sees the user's data and JAX's settings as they are now."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from helpers import bowl, compilations, import_nnx

import jaxswarm as js

CENTRE = 1.0


def solve(fun, dim=2, **options):
    return js.minimize(fun, (-5, 5), dim, **{"algorithm": "pso", "steps": 150, **options})


class Model:
    centre = 1.0

    def __call__(self, x):
        return bowl(x, self.centre)


def changing_objectives():
    """Pairs of an objective with its args, and a function that moves its minimum."""
    table, array, model = pd.DataFrame({"c": [1.0, 1.0]}), np.ones(2), Model()
    return {
        "table": (
            lambda x, t: bowl(x, t["c"].values),
            (table,),
            lambda c: table.update({"c": [c] * 2}),
        ),
        "array": (lambda x: bowl(x, array), (), array.fill),
        "attribute": (model, (), lambda c: setattr(model, "centre", c)),
        "global": (lambda x: bowl(x, CENTRE), (), lambda c: globals().update(CENTRE=c)),
    }


@pytest.mark.parametrize("kind", changing_objectives())
def test_changed_data_is_seen_and_compiles_nothing(kind):
    fun, args, move_to = changing_objectives()[kind]
    move_to(2.0)
    assert solve(fun, args=args).x == pytest.approx([2, 2], abs=1e-3)
    move_to(-3.0)
    with compilations() as compiled:
        assert solve(fun, args=args).x == pytest.approx([-3, -3], abs=1e-3)
    assert not compiled


@pytest.mark.slow
def test_so_is_a_constraints_and_a_schedules():
    data = {"limit": 1.0, "inertia": 0.5}
    algorithm = js.pso(inertia=lambda step: data["inertia"])
    options = {"algorithm": algorithm, "constraints": lambda x: data["limit"] - x[0]}
    assert solve(bowl, **options).x[0] == pytest.approx(1, abs=1e-3)
    data.update(limit=2.0, inertia=0.25)
    changed, plain = (
        solve(bowl, **options),
        solve(bowl, **options | {"algorithm": js.pso(inertia=0.25)}),
    )
    assert changed.x[0] == pytest.approx(2, abs=0.1)
    np.testing.assert_allclose(changed.history.best_fun[0, :8], plain.history.best_fun[0, :8], 1e-4)


@pytest.mark.guard
def test_a_study_and_tune_see_the_data_of_their_call():
    model = Model()
    study = js.Study([{"function": model, "bounds": (-5, 5), "dim": 2}], ["pso"], runs=1, steps=150)
    problem = js.Problem(lambda x: model.centre + bowl(x), (-5, 5), 2)
    brief = {"steps": 40, "runs": 2, "iterations": 1, "validation_runs": 2}
    for model.centre in 2.0, 3.0:
        assert study.run()["x"][0] == pytest.approx([model.centre] * 2, abs=1e-3)
        assert js.tune("pso", problem, **brief).before == pytest.approx([model.centre], abs=0.01)


def test_a_study_keeps_the_tables_it_was_given():
    entry, studies = {"function": bowl, "bounds": (-5, 5)}, []
    for entry["dim"] in 1, 2:
        studies.append(js.Study([entry], ["pso"], runs=1, steps=1))
    assert [study.run()["dim"][0] for study in studies] == [1, 2]


@pytest.mark.slow_but_first
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jitted"])
def test_a_loop_of_like_closures_compiles_once_and_lets_them_go(wrap):
    alive = []

    def fit(centre):
        data = np.full(1000, centre, np.float32)
        alive.append(weakref.ref(data))
        schedule = js.pso(inertia=optax.linear_schedule(0.7, 0.4, 100))
        fun = wrap(lambda x: bowl(x[0], data) + (x[1] - centre / 2) ** 2 * 1000)
        return solve(fun, algorithm=schedule, check=wrap is not jax.jit).x

    fit(0.5)
    with compilations() as compiled:
        for centre in 1.0, 2.0, 3.0:
            assert fit(centre) == pytest.approx([centre, centre / 2], abs=1e-2)
    gc.collect()
    assert not compiled and not any(reference() is not None for reference in alive)


@pytest.mark.guard
def test_a_warm_call_with_a_loop_inside_compiles_only_what_calling_it_plainly_does():
    def fit(goal, **options):
        def miss(x):
            return (jax.lax.scan(lambda y, _: (y + x[0], y), 0.0, length=4)[0] - goal) ** 2

        return solve(miss, 1, **options).x[0]

    fit(1.0)
    with compilations() as compiled:
        assert fit(6.0) == pytest.approx(1.5, abs=1e-3)
    assert {details["fun_name"] for details in compiled} == {"jit(scan)"}
    with compilations() as compiled:
        assert fit(2.0, check=False) == pytest.approx(0.5, abs=1e-3)
    assert not compiled


@pytest.mark.slow_but_first
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jitted"])
def test_precision_can_be_switched_back_and_forth(wrap):
    t = np.linspace(0, 1, 20)
    y = 1.000000123 * t
    misfit = wrap(lambda p: bowl(p[0] * t, y))
    for dtype, error in [("float32", 1e-6), ("float64", 1e-11)] * 2:
        assert solve(misfit, 1, steps=300, dtype=dtype).x[0] == pytest.approx(
            1.000000123, abs=error
        )


@pytest.mark.guard
def test_a_callback_computes_in_float64():
    def precise(rows):
        assert rows.dtype == np.float64
        return np.sum((np.asarray(rows) - 1.000000123) ** 2, -1)

    def loss(x):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(precise, shape, x, vmap_method="expand_dims")

    assert solve(loss, runs=4, steps=300, dtype="float64").x == pytest.approx(
        1.000000123, abs=1e-10
    )
    table = js.Study(
        [{"function": loss, "bounds": (-5, 5), "dim": 2}], ["pso"], runs=2, steps=300
    ).run()
    assert table["fun"].max() < 1e-18 and not jax.enable_x64.value


@pytest.mark.guard
def test_keys_are_data():
    def loss(x, key):
        return bowl(x, jax.random.normal(key, x.shape))

    keys = [jax.random.key(seed) for seed in (0, 1)]
    problem = {"function": loss, "bounds": (-5, 5), "dim": 2, "args": {"key": keys}}
    table = js.Study([problem], ["pso"], runs=1, steps=150, dtype="float32").run()
    for key, found in zip(keys, table["x"], strict=True):
        np.testing.assert_allclose(found, jax.random.normal(key, (2,)), atol=1e-3)
        np.testing.assert_allclose(solve(lambda x, key=key: loss(x, key)).x, found, atol=1e-3)


def test_a_dict_with_mixed_keys_is_an_argument_like_any_other():
    result = solve(lambda x, d: bowl(x, d[0] + d["shift"]), args=({0: 1.0, "shift": 2.0},))
    assert result.x == pytest.approx([3, 3], abs=1e-3)


@pytest.mark.guard
def test_an_equinox_models_settings_stay_fixed():
    layers = [eqx.nn.Linear(1, 1, key=jax.random.key(0)), eqx.nn.Dropout(0.1, inference=True)]
    start = eqx.nn.Sequential(layers)
    found = js.minimize(lambda m: bowl(m(jnp.ones(1)), 3.0), (-5, 5), x0=start, algorithm="pso").x
    assert found.layers[1].p == 0.1 and found(jnp.ones(1)) == pytest.approx(3, abs=1e-3)


@pytest.mark.slow
def test_so_do_an_nnx_models_keys_and_counts():
    nnx = import_nnx()
    with jax.numpy_dtype_promotion("standard"):
        rngs = nnx.Rngs(0)
        start = nnx.Sequential(nnx.Linear(1, 1, rngs=rngs), nnx.Dropout(0.1, rngs=rngs))
        start.eval()
        found = js.minimize(lambda m: bowl(m(jnp.ones(1)), 3.0), (-5, 5), x0=start).x
    before, after = (model.layers[1].rngs for model in (start, found))
    assert after.key[...] == before.key[...] and after.count[...] == before.count[...]
    assert found(jnp.ones(1)) == pytest.approx(3, abs=1e-3)


def test_what_a_plain_container_has_searched():
    x0 = {
        "w": np.zeros(2),
        "b": 0,
        "step": np.int32(7),
        "n": np.array([1]),
        "key": jax.random.key(0),
    }
    problem = js.Problem(None, (-9, 9), x0=x0, integrality=["n"])
    moved = problem.decode(problem.x0[0] + 1)
    assert problem.dim == 4 and (moved["b"], moved["n"][0], moved["step"]) == (1, 2, 7)
    assert js.Problem(None, (-9, 9), x0={"a": np.array([0, 0])}).dim == 2


def test_an_executors_threads_have_the_callers_settings():
    seen = set()

    def loss(x):
        seen.add((jnp.asarray(x).dtype.name, jax.numpy_dtype_promotion.value))
        return bowl(x)

    with ThreadPoolExecutor(2) as pool:
        solve(loss, steps=1, executor=pool, dtype="float64")
    assert seen == {("float64", "strict")}


def test_so_do_a_studys_threads():
    seen = set()

    class Spy(js.Control):
        def observe(self, state, memory, problem):
            settings = jax.default_matmul_precision.value, jax.numpy_dtype_promotion.value
            seen.add((threading.current_thread() is threading.main_thread(), *settings))
            return state, memory

    study = js.Study(
        [{"function": "sphere", "dim": 2}], [js.pso(controls=[Spy()])], runs=2, steps=2
    )
    seen.clear()  # making the study has traced it too
    with jax.default_matmul_precision("highest"):
        study.run()
    assert (False, "highest", "strict") in seen and {settings[1:] for settings in seen} == {
        ("highest", "strict")
    }


@pytest.mark.guard
def test_a_change_of_settings_makes_another_program():
    def loss(x):
        is_coarse = jax.default_matmul_precision.value == "bfloat16"
        return bowl(x, 2.0 if is_coarse else 1.0) + 0 * (x @ x)

    assert solve(loss).x == pytest.approx([1, 1], abs=1e-3)
    with jax.default_matmul_precision("bfloat16"), compilations() as compiled:
        assert solve(loss).x == pytest.approx([2, 2], abs=1e-3)
    assert compiled


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting",
    [
        lambda: jax.default_prng_impl("rbg"),
        lambda: jax.threefry_partitionable(False),
        lambda: jax.set_mesh(jax.make_mesh((1,), ("devices",))),
    ],
    ids=["rbg", "not partitionable", "mesh"],
)
def test_seeded_results_do_not_depend_on_jaxs_settings(setting):
    def results():
        problem, centre = js.benchmarks.bbob(21, dim=2), jnp.ones(2)
        study = js.Study([{"function": "bbob_f1", "dim": 2}], ["pso"], runs=2, steps=3)
        return [
            solve(problem.fun, steps=3, algorithm=js.pso(rng="jax")).fun,
            solve(lambda x: bowl(x, centre), steps=3).fun,
            *study.run()["fun"],
        ]

    usual = results()
    with setting():
        assert results() == usual
