"""Within one process, a call after an edit gives what a new process would."""

import importlib
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl, compilations

import jaxswarm as js
from jaxswarm.problem.objective.traced import trace_problem


def solve(fun, algorithm="pso", **options):
    return js.minimize(fun, (-5, 5), 2, algorithm, **{"steps": 100} | options)


def test_a_second_call_is_checked_as_the_first_was():
    def cancelling(x):
        return (1 - jnp.cos(x[0])) / x[0] ** 2 + x[0] ** 2

    for _ in range(2):
        with pytest.warns(UserWarning, match="float64 is used"):
            result = js.minimize(cancelling, [(1e-4, 2)], algorithm="pso", steps=60)
        assert result.fun == pytest.approx(0.5, abs=1e-3)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "wrap",
    [
        jax.jit,
        jax.checkpoint,
        lambda f: lambda x: jax.lax.cond(x[0] > 0, f, f, x),
        lambda f: lambda x: jnp.piecewise(x, [x > 0], [f, f]).sum(),
    ],
    ids=["jit", "checkpoint", "cond", "within one of JAX's"],
)
def test_a_function_that_jax_remembers_is_traced_anew(wrap, monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # or all later tests compile again
    centre = [1.0]
    fun = wrap(lambda x: bowl(x, centre[0]))
    traces = []
    for centre[0] in 1.0, -2.0:
        problem = js.Problem(lambda x: fun(x), (-5, 5), 2)
        traces.append(trace_problem(problem, [1]).evaluate(np.zeros((1, 2), "f4"))[0])
    assert traces == [2, 8]


@pytest.mark.guard
def test_an_own_part_is_compiled_again_only_if_it_does_something_else():
    factor = [1.0]

    class Brake(js.Control):
        def adjust(self, move, memory, state, problem):
            return move.replace(v=factor[0] * move.v), memory

    def final(**options):
        return solve(bowl, js.pso(controls=[Brake()], **options), check=False).fun

    assert final() < 1e-6
    with compilations() as compiled:
        final(inertia=0.6)
    assert not compiled
    factor[0] = 0.0
    assert final() > 1e-3


@pytest.mark.guard
def test_polishing_uses_the_mended_derivative():
    def with_slope(slope):
        fun = jax.custom_jvp(lambda x: bowl(x, 1.0))
        fun.defjvp(lambda x, dx: (bowl(x[0], 1.0), slope * jnp.sum((x[0] - 1) * dx[0])))
        return solve(fun, js.pso(6), steps=None, max_evals=100, polish=True).fun

    assert with_slope(-2.0) > 1e-4 and with_slope(2.0) < 1e-9


def test_a_returned_array_may_be_used_again():
    out = np.zeros(1)

    def fun(x):
        out[0] = bowl(x, 1)
        return out

    result = solve(fun, js.pso(4), host=True)
    assert result.fun == pytest.approx(float(bowl(result.x, 1)), rel=1e-3) and result.fun < 1e-3


@pytest.mark.parametrize("is_late", [False, True])
def test_each_project_has_its_own_helpers_and_fresh_data(is_late, tmp_path):
    def best(name, centre=None):
        (home := tmp_path / name).mkdir(exist_ok=True)
        if centre is not None:
            (home / "centre.txt").write_text(str(centre))
        reading = f"import numpy\nCENTRE = float(numpy.loadtxt({str(home / 'centre.txt')!r}))"
        (home / "plant_data.py").write_text(reading)
        source = "import plant_data\n" * (not is_late) + "def loss(x):\n    import plant_data\n"
        source += "    return ((x - plant_data.CENTRE) ** 2).sum()"
        (home / "model.py").write_text(source)
        problem = {"function": f"{home / 'model.py'}:loss", "bounds": (-5, 5), "dim": 2}
        study = js.Study([problem | {"host": True}], [js.pso(4)], runs=1, steps=100)
        return round(study.run()["x"][0][0])

    assert [best("first", 1), best("second", -3), best("second", 2)] == [1, -3, 2]
    sys.modules["plant_data"].CENTRE = 4.0  # what the user sets is kept
    assert best("second") == 4


def test_a_module_that_the_user_imported_is_left_alone(tmp_path, monkeypatch):
    (tmp_path / "own_settings.py").write_text("CENTRE = 0.0")
    source = "import own_settings\ndef loss(x): return ((x - own_settings.CENTRE) ** 2).sum()"
    (tmp_path / "model.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("")  # as in a notebook
    importlib.import_module("own_settings").CENTRE = 3.0
    problem = {"function": "model.py:loss", "bounds": (-5, 5), "dim": 2, "host": True}
    assert round(js.Study([problem], [js.pso(4)], runs=1, steps=100).run()["x"][0][0]) == 3


def test_an_argument_may_refer_to_itself():
    tree = {"centre": 1.0, "children": []}
    tree["children"].append({"parent": tree})
    assert solve(lambda x, t: bowl(x, t["centre"]), js.pso(4), args=(tree,), host=True).fun < 1e-3
