"""Points that a user's control tries beside the particles, with every way of running a swarm."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.evaluation.witnesses import WITNESSES

N, SECRET = 6, 1.25


class Probes(js.Control):
    """The mirror image of the best point and, in the third step only, the secret minimum."""

    def init(self, state, problem):
        return jnp.zeros(2, problem.dtype)

    def trials(self, memory, state, problem):
        secret = jnp.where(state.step == 2, jnp.full_like(state.gbest_x, SECRET), jnp.nan)
        return jnp.stack([-9 * state.gbest_x, secret])

    def observe_trials(self, state, memory, trials, problem):
        state, _ = super().observe_trials(state, memory, trials, problem)
        return state, trials.cost

    def report(self, memory):
        return {"mirrored": memory[0], "secret": memory[1]}


def swarm(**options):
    return js.pso(N, controls=[Probes()], **options)


def nfev_after(steps):
    return N + steps * (N + 1) + (steps > 2)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("update", ["synchronous", "asynchronous"])
def test_they_are_counted_learnt_from_and_adopted_by_step_as_by_ask_and_tell(update):
    algorithm, key = swarm(update=update, topology="ring"), jax.random.key(0)
    problem, blank = (js.Problem(f, (-5, 5), 2, args=(SECRET,)) for f in (bowl, None))
    states = [algorithm.init(key, problem)]
    for step in range(1, 5):
        state, info = algorithm.step(states[-1], problem)
        mirrored = np.clip(-9 * states[-1].gbest_x, -5, 5)
        assert info.mirrored == pytest.approx(bowl(mirrored, SECRET))
        assert (info.nfev, info.secret) == (nfev_after(step), 0 if step == 3 else np.inf)
        states.append(state)
    assert states[2].best_fun > 0 and states[3].improved
    for best in states[3].best_x, states[3].gbest_x, states[3].pbest_x[states[3].gbest_index]:
        assert best.tolist() == [SECRET, SECRET]

    state, count = algorithm.init(key, blank), 0
    while state.step < 4:
        x, state = algorithm.ask(state, blank)
        wanted = np.asarray(algorithm.evaluates(state))
        values = np.where(wanted, ((np.asarray(x) - SECRET) ** 2).sum(axis=1), -1)
        (state, _), count = algorithm.tell(state, blank, values), count + wanted.sum()
    assert count == state.nfev == nfev_after(4)
    np.testing.assert_allclose(state.x, states[4].x, atol=1e-5)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("build", [js.pso, js.auto, js.clpso, js.apso])
def test_the_host_is_called_for_what_nfev_counts_within_the_budget(build, tmp_path):
    calls = []

    def plain(x):
        calls.append(x)
        if len(calls) == 40:
            raise KeyboardInterrupt
        return float(((x - SECRET) ** 2).sum())

    options = {"algorithm": build(N, controls=[Probes()]), "max_evals": 100, "host": True}
    with pytest.raises(KeyboardInterrupt):
        js.minimize(plain, (-5, 5), 2, checkpoint=tmp_path / "c.npz", **options)
    result = js.minimize(plain, (-5, 5), 2, checkpoint=tmp_path / "c.npz", **options)
    assert result.fun == 0 and np.abs(calls).max() <= 5
    assert 100 - (N + 2) < result.nfev <= 100 and len(calls) <= result.nfev + 1 + WITNESSES


@pytest.mark.slow
@pytest.mark.parametrize("is_accelerator", [False, True])
def test_a_trial_is_the_answer_only_if_it_is_feasible(is_accelerator, monkeypatch):
    monkeypatch.setattr(machine, "is_accelerator", lambda: is_accelerator)

    def rows(x, limit):
        return -jnp.sum((x - SECRET) ** 2, axis=1)

    options = {"vectorized": True, "maximize": True, "steps": 4, "runs": 3, "algorithm": swarm()}
    for limit in 2.0, 1.0:
        result = js.minimize(
            rows, (-5, 5), 2, args=(limit,), constraints=lambda x, limit: x[0] - limit, **options
        )
        assert result.runs.nfev.tolist() == [nfev_after(4)] * 3 and result.x[0] <= limit
        assert (result.runs.fun == 0).all() == (limit > SECRET)


@pytest.mark.slow
def test_with_noise_each_has_a_key_of_its_own():
    keys = []

    def noisy(x, key):
        keys.append(tuple(np.asarray(jax.random.key_data(key))))
        return float(x @ x)

    options = {"args": (js.fresh_key,), "host": True, "max_evals": 120}
    assert js.minimize(noisy, (-5, 5), 2, swarm(), **options).nfev == len(keys) <= 120
    assert len(set(keys[:90])) == 90  # the estimate at the end compares points under one key


@pytest.mark.slow
def test_they_keep_the_contract_in_a_study_and_under_grad(tmp_path):
    js.check(swarm())
    sweep = {"name": "pso", "particles": N, "controls": (Probes(),), "inertia": [0.4, 0.7]}
    problems = [{"function": ["sphere", "rastrigin"], "dim": 2}]
    table = js.Study(problems, [sweep], runs=2, steps=5).run(tmp_path)
    assert table["nfev"].tolist() == [nfev_after(5)] * 8

    def loss(centre):
        problem = js.Problem(bowl, (-5, 5), 2, args=(centre,))
        return js.run(jax.random.key(0), swarm(), problem, 3)[0].best_fun

    assert jax.grad(loss)(1.26) == pytest.approx(4 * 0.01, rel=1e-3)


class Evaluates(js.Control):
    def observe(self, state, memory, problem):
        problem.evaluate(state.x / 2)
        return state, memory


class Calls(js.Control):
    def observe(self, state, memory, problem):
        problem.fun(state.best_x)
        return state, memory


@pytest.mark.slow
def test_a_hook_that_calls_the_objective_is_told_of_trials():
    with pytest.warns(UserWarning, match="nfev is too low.*trials"):
        js.minimize(bowl, (-5, 5), 2, js.pso(controls=[Evaluates()]), steps=2)
    with pytest.warns(UserWarning, match="nfev is too low.*trials"):
        js.run(jax.random.key(0), js.pso(controls=[Calls()]), js.Problem(bowl, (-5, 5), 2), 1)
    for control, host in (Calls(), False), (Calls(), True), (Evaluates(), True):
        with pytest.raises(ValueError, match=r"cannot call the objective here.*trials"):
            js.minimize(bowl, (-5, 5), 2, js.pso(controls=[control]), steps=2, host=host)
    for control in Evaluates(), Calls():
        with pytest.raises(AssertionError, match=r"'nfev' is broken.*trials"):
            js.check(js.pso(controls=[control]))


def test_other_uses_of_the_name_and_wrong_shapes():
    class Counts(js.Control):
        trials: int = 3

    class Helper(js.Control):
        def trials(self): ...

    class Flat(js.Control):
        def trials(self, memory, state, problem):
            return state.gbest_x

    problem = js.Problem(bowl, (-5, 5), 2)
    assert js.pso(controls=[Counts()]).for_problem(problem).mean_evaluations() == 20
    with pytest.warns(UserWarning, match=r"Helper\.trials is not called"):
        js.pso(controls=[Helper()])
    with pytest.raises(ValueError, match=r"Flat\.trials must return shape \(k, 2\).*not \(2,\)"):
        js.minimize(problem, algorithm=js.pso(controls=[Flat()]))


@pytest.mark.slow
def test_mean_evaluations_may_come_from_a_parameter_and_cannot_break_the_budget():
    class Jumps(js.Algorithm):
        jump: float = 0.3

        def sample(self, memory, state, problem, random):
            return problem.box.at(random.uniform("u", state.x.shape)), memory

        def mean_evaluations(self):
            return self.particles / 2 * (1 + self.jump)

    assert js.minimize(bowl, (-5, 5), 3, Jumps(), max_evals=500).nfev == 500
