"""Stored work goes on only under the objective that began it. tests/histories has many more."""

import ctypes.util
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import files

import jaxswarm as js
from jaxswarm.evaluation.witnesses import WITNESSES


def bowl(x, centre=0.0):
    return float(((x - centre) ** 2).sum())


def solve(fun, folder, **options):
    options = {"max_evals": 200, "host": True, "checkpoint": folder / "c.npz"} | options
    return js.minimize(fun, (-5, 5), 2, js.pso(4), **options)


def in_a_study(fun, folder, **entry):
    problem = {"function": fun, "bounds": (-5, 5), "dim": 2, "host": True, **entry}
    return js.Study([problem], [js.pso(4)], runs=1, steps=50).run(folder)


def guarded(x, centre):
    if centre < 0:
        raise ValueError("centre must not be negative")
    return bowl(x) + (x[0] < -5 - centre)


def noting(x, config):
    config["calls"] = config.get("calls", 0) + 1
    return bowl(x) + (x[0] < -5 - config["centre"])


def up(x):
    return x + 1


def down(x):
    return x - 1


def staged(x, stages):
    return bowl(stages[-1](x))


def noisy(fun):
    return js.noisy(lambda x, given: fun(x, given) + np.random.default_rng().normal())


@pytest.mark.parametrize(
    ("fun", "before", "after", "path"),
    [
        (guarded, lambda: 1.0, 3.0, "args.0"),
        (noting, lambda: {"centre": 1.0}, {"centre": 3.0}, "args.0.centre"),
        (noisy(lambda x, z: abs(x[0] - z[0])), lambda: np.array([1j]), np.array([2j]), "args.0"),
        (noisy(staged), lambda: [up, down, up], [up, down, down], "args.0.2"),
    ],
    ids=["a guard", "a note", "complex", "a helper twice"],
)
def test_reading_refuses_what_no_stored_value_shows(fun, before, after, path, tmp_path):
    first = solve(fun, tmp_path, args=(before(),))
    with pytest.raises(ValueError, match=f"JAXSWARM_UNCHANGED={path}"):
        solve(fun, tmp_path, args=(after,))
    assert solve(fun, tmp_path, args=(before(),)).fun == first.fun


def test_a_noisy_objective_is_refused_under_another_environment(tmp_path, monkeypatch):
    fun = noisy(lambda x, _: bowl(x, float(os.environ.get("CENTRE", 0))))
    solve(fun, tmp_path, args=(0,))
    monkeypatch.setenv("CENTRE", "1")
    with pytest.raises(ValueError, match=r"environ\.CENTRE differs"):
        solve(fun, tmp_path, args=(0,))


@pytest.mark.parametrize("entry", [solve, in_a_study])
@pytest.mark.parametrize(
    "formula",
    [
        lambda x, a: a * bowl(x),  # which is 0 at the best point
        lambda x, a: bowl(x) - a * (bowl(x) < 0.1),  # which differs only there
        lambda x, a: 1e9 + bowl(x, a / 100),
    ],
    ids=["scaled", "near the best", "beside an offset"],
)
def test_a_replaced_file_is_refused(entry, formula, tmp_path):
    data, folder = tmp_path / "data.txt", tmp_path / "work"
    folder.mkdir()

    def fun(x):
        return formula(x, float(data.read_text()))

    data.write_text("2")
    entry(fun, folder)
    stored = files(folder)
    data.write_text("3")
    with pytest.raises(ValueError, match="other values at stored points"):
        entry(fun, folder)
    assert files(folder) == stored
    data.write_text("2")
    entry(fun, folder)


def test_each_objective_of_a_front_is_judged_on_its_own_scale(tmp_path):
    data = tmp_path / "data.txt"

    def front(centre):
        data.write_text(centre)
        return js.pareto(
            lambda x: [1e6 * bowl(x), 1e-9 * bowl(x, float(data.read_text()))],
            *((-5, 5), 2, js.smpso(4)),
            **{"steps": 3, "host": True, "checkpoint": tmp_path / "c.npz"},
        )

    assert np.array_equal(front("1").fun, front("1").fun)
    with pytest.raises(ValueError, match="other values at stored points"):
        front("2")


def test_a_deadline_is_judged_by_a_few_calls_that_are_not_the_searchs(tmp_path, capsys):
    def until(deadline, centre=1.0):
        def fun(x):
            calls.append(x)
            if len(calls) > deadline:
                raise KeyboardInterrupt
            return bowl(x, centre)

        return fun

    calls = []
    with pytest.raises(KeyboardInterrupt):
        solve(until(50), tmp_path)
    calls.clear()
    with pytest.raises(ValueError, match=r"function\.centre differs"):
        solve(until(50, centre=2.0), tmp_path)
    calls.clear()
    assert solve(until(999), tmp_path).nfev == 200
    assert 150 < len(calls) <= 150 + WITNESSES
    assert "function.deadline differs, but no stored value" in capsys.readouterr().err


def test_what_cannot_be_read_is_no_error(tmp_path):
    class Remote:
        __slots__ = ()

        def __getattr__(self, name):
            return lambda x: float(bowl(x, 1))

    solver, library = Remote(), ctypes.CDLL(ctypes.util.find_library("m"))

    def fun(x):
        return solver.drag(x) + library.abs(0)

    assert solve(fun, tmp_path).fun == solve(fun, tmp_path).fun < 1e-2
    assert in_a_study(fun, None)["fun"][0] < 1e-2


def test_a_number_beside_a_guard_is_no_deadline(tmp_path):
    def with_a_well(depth):
        def fun(x):
            if len(x) != 2:
                raise ValueError("two, please")
            return bowl(x) - depth * (x[0] < -4.999)

        return fun

    solve(with_a_well(0), tmp_path)
    with pytest.raises(ValueError, match=r"function\.depth differs"):
        solve(with_a_well(100), tmp_path)


@pytest.mark.parametrize("kind", ["executor", "vectorized", "a failure", "uneven constraints"])
def test_the_confirming_calls_are_made_as_the_searchs_are(kind, tmp_path):
    data, worker = tmp_path / "data.txt", threading.local()

    def fun(x):
        if (tmp_path / "down").exists():
            (tmp_path / "down").unlink()
            raise ConnectionError
        scale = worker.scale if kind == "executor" else 1
        return scale * ((np.squeeze(x) - float(data.read_text())) ** 2).sum(axis=x.ndim - 1)

    with ThreadPoolExecutor(1, initializer=lambda: setattr(worker, "scale", 2)) as pool:
        options = {
            "executor": {"executor": pool},
            "vectorized": {"vectorized": True},
            "a failure": {"on_error": "worst"},
            "uneven constraints": {"constraints": lambda x: np.full(1 + (x[0] > 0.5), -1.0)},
        }[kind]

        def with_centre(centre):
            data.write_text(centre)
            if kind == "a failure":
                (tmp_path / "down").touch()
            return solve(fun, tmp_path, **options).fun

        assert with_centre("1") == with_centre("1")
        with pytest.raises(ValueError, match="other values at stored points"):
            with_centre("3")
