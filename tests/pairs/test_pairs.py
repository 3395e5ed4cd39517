"""Every pair of features gives the right answer, here and as an accelerator would compute it."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import learning
import pytest
from combinations import (
    FEATURES,
    FOR_FRONTS,
    FOR_NICHING,
    FOR_SMPSO,
    IN_STUDIES,
    REFUSED,
    WITHOUT_AUTO,
    Combination,
    covering,
)
from solving import by_minimize, by_pareto, in_a_study

import jaxswarm as js

SEED = int(os.environ.get("PAIRS_SEED", 0))  # another one gives other combinations


def with_a_sample_for_ci(combinations, count):
    marks = itertools.chain([pytest.mark.guard] * count, itertools.repeat(pytest.mark.slow))
    return [pytest.param(c, marks=next(marks), id=str(c)) for c in combinations]


@pytest.mark.parametrize("combination", with_a_sample_for_ci(covering(FEATURES, SEED), 2))
def test_minimize(combination, tmp_path):
    by_minimize(combination, tmp_path)


@pytest.mark.parametrize("combination", with_a_sample_for_ci(covering(IN_STUDIES, SEED), 1))
def test_a_study(combination, tmp_path):
    in_a_study(combination, tmp_path)


@pytest.mark.parametrize("combination", with_a_sample_for_ci(covering(FOR_FRONTS, SEED), 1))
def test_pareto(combination, tmp_path):
    by_pareto(combination, tmp_path)


@pytest.mark.parametrize("combination", with_a_sample_for_ci(covering(FOR_SMPSO, SEED), 0))
def test_smpso(combination, tmp_path):
    by_pareto(combination, tmp_path, js.smpso)


@pytest.mark.parametrize(
    "task", with_a_sample_for_ci(covering(learning.FEATURES, SEED, learning.Task), 2)
)
def test_learning(task, tmp_path, accelerator):
    task.learn_and_store(tmp_path, accelerator)


@pytest.mark.parametrize("combination", with_a_sample_for_ci(covering(WITHOUT_AUTO, SEED), 0))
def test_neural_pso(combination, tmp_path):
    by_minimize(combination, tmp_path, algorithm="neural_pso")


@pytest.mark.parametrize("combination", with_a_sample_for_ci(covering(FOR_NICHING, SEED), 0))
def test_niching(combination, tmp_path):
    by_minimize(combination, tmp_path, algorithm="niching")


def test_the_combinations_hold_every_pair_that_is_not_refused():
    rows = covering(FEATURES, SEED)
    for names in itertools.combinations(FEATURES, 2):
        found = {tuple(getattr(row, name) for name in names) for row in rows}
        every = set(itertools.product(*(FEATURES[name] for name in names)))
        assert every - found == ({(True, True)} if names in REFUSED else set())


@pytest.mark.parametrize("pair", REFUSED)
def test_a_pair_that_is_not_supported_is_refused_before_any_work(pair):
    combination, calls = Combination(way="host", **dict.fromkeys(pair, True)), []
    fun = combination.objective(lambda: calls.append(None))
    with pytest.raises(ValueError, match=REFUSED[pair]):
        js.minimize(fun, polish=combination.polish, **combination.problem())
    assert not calls


@pytest.mark.slow
@pytest.mark.parametrize("entry", ["minimize", "study"])
def test_the_rehearsal_for_an_accelerator(entry, tmp_path):
    script = Path(__file__).with_name("rehearsal.py")
    command = [sys.executable, script, entry, tmp_path, str(SEED)]
    settings = {"JAX_NUM_CPU_DEVICES": "4", "JAXSWARM_CACHE": ""}  # it patches the compiler
    subprocess.run(command, check=True, env=os.environ | settings)
