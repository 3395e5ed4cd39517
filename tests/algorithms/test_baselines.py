"""Each baseline against a plain NumPy statement of its source, on the same random numbers."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import rastrigin
from scipy import stats

import jaxswarm as js

pytestmark = pytest.mark.usefixtures("x64")

N, D, REACH, HORIZON = 8, 3, 5.0, 20


def steps(algorithm, count=HORIZON):
    """Each state with the next, in NumPy, and the random numbers of the step between them."""
    problem = js.Problem(js.benchmarks.rastrigin, (-REACH, REACH), D)
    state = algorithm.init(jax.random.key(1), problem, HORIZON)
    for _ in range(count):
        after, _ = algorithm.step(state, problem)
        yield *jax.tree.map(np.array, (state, after)), Draws(state.random)
        state = after


class Draws:
    def __init__(self, random):
        self.random = random

    def __getattr__(self, kind):
        return lambda *arguments: np.array(getattr(self.random, kind)(*arguments))


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-5)


def pick(number, count, taken):
    return [index for index in range(count) if index not in taken][number]


def halfway(parent, trial):
    return np.where(np.abs(trial) > REACH, (parent + np.sign(trial) * REACH) / 2, trial)


def cross(parent, mutant, rate, draws, i):
    taken = draws.uniform("crossover", (N, D))[i] < rate
    taken[draws.integers("always", (N, 1), D)[i]] = True
    return halfway(parent, np.where(taken, mutant, parent))


@pytest.mark.guard
def test_clpso():
    outside = redrawn = 0
    for old, new, draws in steps(js.clpso(N, gap=3)):
        w, r = 0.9 - 0.5 * (old.nfev // N - 1) / HORIZON, draws.uniform("r", (N, D))
        followed, failures, _ = old.motion_memory
        exemplar = np.array([[old.pbest_x[followed[i, d], d] for d in range(D)] for i in range(N)])
        v = np.clip(w * old.v + 1.49445 * r * (exemplar - old.x), -2, 2)
        close(new.x, old.x + v)
        inside = (np.abs(new.x) <= REACH).all(axis=1)
        better = inside & (np.array(list(map(rastrigin, new.x))) < old.pbest_cost)
        close(new.pbest_x, np.where(better[:, None], new.x, old.pbest_x))
        assert new.nfev == old.nfev + inside.sum()
        failures = np.where(better, 0, failures + 1)
        close(new.motion_memory.failures, failures % 3)
        changed = (new.motion_memory.particles != followed).any(axis=1)
        assert not changed[failures < 3].any()
        outside, redrawn = outside + (~inside).sum(), redrawn + changed.sum()
    assert outside and redrawn


@pytest.mark.guard
def test_clpso_draws_its_exemplars_as_tournaments_do():
    problem, random = js.Problem(js.benchmarks.sphere, (-5, 5), D), np.random.default_rng(0)
    keys = jax.random.split(jax.random.key(0), 3000)
    states = jax.vmap(js.clpso(N).init, (0, None))(keys, problem)
    found, expected = np.zeros((2, N, N + 1))
    for cost, followed in zip(*map(np.array, (states.cost, states.motion_memory[0])), strict=True):
        rank = cost.argsort().argsort()
        for i in range(N):
            chance = 0.05 + 0.45 * math.expm1(10 * i / (N - 1)) / math.expm1(10)
            learns = random.random(D) < chance
            learns[random.integers(D)] |= not learns.any()
            winners = np.delete(rank, i)[random.integers(N - 1, size=(2, D))].min(axis=0)
            expected[i, np.where(learns, winners, N)[0]] += 1
            found[i, N if followed[i, 0] == i else rank[followed[i, 0]]] += 1
    cells = np.array([found.ravel(), expected.ravel()])
    assert stats.chi2_contingency(cells[:, cells.sum(axis=0) > 10]).pvalue > 0.001


@pytest.mark.parametrize(("topology", "offsets"), [("ring", [-1, 1]), ("star", range(1, 10))])
def test_fips(topology, offsets):
    for old, new, draws in steps(js.fips(10, topology=topology), 4):
        pulls = [
            Draws(draws.random.fork(k)).uniform("r", (10, D))
            * (np.roll(old.pbest_x, -o, 0) - old.x)
            for k, o in enumerate(offsets)
        ]
        close(new.v, np.clip(0.7298 * (old.v + 4.1 * np.mean(pulls, axis=0)), -5, 5))


@pytest.mark.slow_but_first
@pytest.mark.parametrize("random_pulls", [False, True])
def test_spso2011(random_pulls):
    w, c, links, walls = 1 / (2 * math.log(2)), 0.5 + math.log(2), None, 0
    for old, new, draws in steps(js.spso2011(N, random_pulls=random_pulls)):
        drawn = Draws(old.random_at(old.step - old.improvements)).integers("informed", (N, 3), N)
        assert links is None or (drawn == links).all() == old.improved
        links = drawn
        for i, (x, p) in enumerate(zip(old.x, old.pbest_x, strict=True)):
            best = min((j for j in range(N) if j == i or i in links[j]), key=old.pbest_cost.item)
            r1, r2 = (draws.uniform(n, (N, D))[i] if random_pulls else 1 for n in ("r1", "r2"))
            centre = x + c * (r1 * (p - x) + r2 * (old.pbest_x[best] - x)) / 3
            if best == i and not random_pulls:
                centre = x + c * (p - x) / 2
            normal, radius = draws.normal("direction", (N, D))[i], draws.uniform("radius", (N,))[i]
            y = centre + radius * np.linalg.norm(centre - x) * normal / np.linalg.norm(normal)
            v = w * old.v[i] + y - x
            close(new.x[i], np.clip(x + v, -REACH, REACH))
            close(new.v[i], np.where(np.abs(x + v) > REACH, -0.5 * v, v))
            walls += (np.abs(x + v) > REACH).sum()
    assert walls


def test_qpso():
    jumps = []
    for old, new, draws in steps(js.qpso(N, boundary="none")):
        u, jump = draws.uniform("focus", (N, D)), draws.laplace("jump", (N, D))
        alpha, centre = 1 - 0.5 * old.step / HORIZON, old.pbest_x.mean(axis=0)
        close(new.x, u * old.pbest_x + (1 - u) * old.gbest_x + alpha * abs(centre - old.x) * jump)
        jumps.append(jump)
    assert stats.kstest(np.ravel(jumps), "laplace").pvalue > 0.001


@pytest.mark.guard
def test_cso_with_an_odd_particle():
    for old, new, draws in steps(js.cso(9, phi=0.2)):
        cost, v = list(map(rastrigin, old.x)), old.memory.v
        shuffled = draws.permutation("pairs", 9)
        assert sorted(shuffled) == list(range(9))
        for k in range(4):
            winner, loser = sorted(shuffled[[k, k + 4]], key=cost.__getitem__)
            r1, r2, r3 = (draws.uniform(name, (4, D))[k] for name in ("r1", "r2", "r3"))
            x = old.x[loser]
            moved = r1 * v[loser] + r2 * (old.x[winner] - x) + 0.2 * r3 * (old.x.mean(axis=0) - x)
            close(new.x[[k, k + 4]], [np.clip(x + moved, -REACH, REACH), old.x[winner]])
            close(new.memory.v[[k, k + 4]], [moved, v[winner]])
        close(new.x[8], old.x[shuffled[8]])
        assert new.nfev == old.nfev + 4


@pytest.mark.guard
def test_de():
    for old, new, draws in steps(js.de(N, scale=0.7, crossover=0.4)):
        x = old.memory.x
        for i in range(N):
            taken = [i]
            for name in "abc":
                taken.append(pick(draws.integers(name, (N,), N - len(taken))[i], N, taken))
            a, b, c = x[taken[1:]]
            trial = cross(x[i], a + 0.7 * (b - c), 0.4, draws, i)
            close(new.x[i], trial)
            close(new.memory.x[i], trial if rastrigin(trial) <= rastrigin(x[i]) else x[i])


@pytest.mark.slow
def test_lshade():
    sizes, evictions = [], 0
    for old, new, draws in steps(js.lshade(N, best_share=0.4, slots=2, archive=1.0), 22):
        (parents, size, archive, archived, history, slot, _), kept = old.memory, new.memory
        x, archive = parents.x[:size], list(archive[:archived])
        pool, survivors, successes, beaten = [*x, *archive], [], [], []
        for i in range(size):
            mean_f, mean_cr = history[draws.integers("slot", (N,), 2)[i]]
            cauchy = stats.cauchy(mean_f, 0.1)
            f = min(cauchy.isf((1 - draws.uniform("scale", (N,))[i]) * cauchy.sf(0)), 1)
            cr = np.clip(mean_cr + 0.1 * draws.normal("rate", (N,))[i], 0, 1) * (mean_cr >= 0)
            np.testing.assert_allclose(kept.drawn[i], [f, cr], atol=2e-3)
            f, cr = kept.drawn[i]
            leader = x[draws.integers("leader", (N,), max(2, round(0.4 * size)))[i]]
            a = pick(draws.integers("a", (N,), size - 1)[i], size, [i])
            b = pick(draws.integers("b", (N,), len(pool) - 2)[i], len(pool), [i, a])
            trial = cross(x[i], x[i] + f * (leader - x[i] + x[a] - pool[b]), cr, draws, i)
            close(new.x[i], trial)
            survivors.append(trial if (gain := rastrigin(x[i]) - rastrigin(trial)) >= 0 else x[i])
            if gain > 0:
                successes.append([gain, f, cr])
                beaten.append(i)
        assert new.nfev == old.nfev + size
        budget = N * (round(HORIZON * 4 / math.log(2) / N) + 1)
        assert kept.size == round(N + (4 - N) * min(new.nfev / budget, 1))
        close(kept.parents.x[: kept.size], sorted(survivors, key=rastrigin)[: kept.size])
        for i in beaten:
            if len(archive) < kept.size:
                archive.append(x[i])
            else:
                archive[draws.integers("evict", (N,), kept.size)[i]] = x[i]
                evictions += 1
        close(kept.archive[: kept.archived], np.reshape(archive[: kept.size], (-1, D)))
        if successes:
            gain, *values = np.transpose(successes)
            history[slot] = [(gain * s * s).sum() / (gain * s).sum() for s in values]
        close(kept.history, history)
        assert kept.slot == (slot + bool(successes)) % 2
        sizes.append(size)
    assert evictions and (sizes[0], sizes[-1]) == (N, 4)


@pytest.mark.parametrize("level", [0, 1])
def test_cmaes(level):
    """Hansen's tutorial, but for the factor of the covariance."""
    algorithm, size = js.cmaes(N, doublings=1), N * 2**level
    problem = js.Problem(js.benchmarks.rastrigin, (-REACH, REACH), D)
    state = algorithm.init(jax.random.key(1), problem)
    state = state.replace(memory=state.memory._replace(restarts=jnp.int32(level)))
    raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    good, bad = raw[: size // 2], raw[size // 2 :]
    mu, mu_bad = (w.sum() ** 2 / (w**2).sum() for w in (good, bad))
    cs, cc, c1 = (
        (mu + 2) / (D + mu + 5),
        (4 + mu / D) / (D + 4 + 2 * mu / D),
        2 / ((D + 1.3) ** 2 + mu),
    )
    ds = 1 + cs + 2 * max(0, math.sqrt((mu - 1) / (D + 1)) - 1)
    cmu = min(1 - c1, 2 * (mu - 2 + 1 / mu) / ((D + 2) ** 2 + mu))
    total = min(1 + c1 / cmu, 1 + 2 * mu_bad / (mu + 2), (1 - c1 - cmu) / (D * cmu))
    w = np.concatenate([good / good.sum(), -total * bad / bad.sum()])
    chi = math.sqrt(D) * (1 - 1 / (4 * D) + 1 / (21 * D**2))
    m, sigma, c, ps, pc = np.array(state.best_x), 0.2 * 2 * REACH, np.eye(D), 0, 0
    for generation in range(1, 13):
        z, x, root = [], [], np.linalg.cholesky(c)
        for _ in range(2**level):
            z.extend(Draws(state.random).normal("noise", (N, D)))
            state, _ = algorithm.step(state, problem)
            x.extend(np.array(state.x))
        mirrored = REACH - np.abs((m + sigma * np.array(z) @ root.T + REACH) % 20 - 10)
        np.testing.assert_allclose(x, mirrored, atol=1e-4)
        z = np.array(z)[np.argsort(list(map(rastrigin, x)))]
        y = z @ root.T
        mean_y = w[: size // 2] @ y[: size // 2]
        m = m + sigma * mean_y
        ps = (1 - cs) * ps + math.sqrt(cs * (2 - cs) * mu) * np.linalg.solve(root, mean_y)
        length = np.linalg.norm(ps)
        h = length / math.sqrt(1 - (1 - cs) ** (2 * generation)) < (1.4 + 2 / (D + 1)) * chi
        pc = (1 - cc) * pc + h * math.sqrt(cc * (2 - cc) * mu) * mean_y
        active = np.where(w < 0, w * D / (z**2).sum(axis=1), w)
        c = (1 - c1 - cmu * w.sum() + (1 - h) * c1 * cc * (2 - cc)) * c + c1 * np.outer(pc, pc)
        c += cmu * sum(weight * np.outer(row, row) for weight, row in zip(active, y, strict=True))
        sigma *= math.exp(cs / ds * (length / chi - 1))
        close(state.memory.normal.covariance, c)


def solved(algorithm, fun, **options):
    return js.minimize(fun, (-REACH, REACH), D, algorithm, runs=2, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clpso", "cso", "lshade"])
def test_the_host_is_called_for_what_nfev_counts_and_no_more(name):
    calls = []

    def fun(x):
        calls.append(x)
        return ((x - 4.5) ** 2).sum()

    result = solved(name, fun, host=True, max_evals=1500)
    assert len(calls) == result.runs.nfev.sum() < 2 * (result.nit + 1) * 40 * 3
    assert np.abs(calls).max() <= REACH
    assert result.runs.nfev.min() > 1500 - {"clpso": 40, "cso": 50, "lshade": 4}[name]
    compiled = solved(name, lambda x: ((x - 4.5) ** 2).sum(), max_evals=1500)
    assert compiled.runs.nfev.tolist() == result.runs.nfev.tolist()
    np.testing.assert_allclose(compiled.runs.x, result.runs.x, atol=1e-5)


@pytest.mark.slow
def test_cmaes_restarts_until_it_finds_the_global_minimum():
    result = solved("cmaes", js.benchmarks.rastrigin, max_evals=30_000)
    assert result.runs.info.restarts.min() > 3 and result.runs.fun.max() < 1e-8


@pytest.mark.slow_but_first
@pytest.mark.parametrize("name", ["de", "lshade"])
def test_remembered_costs_follow_a_shrinking_tolerance(name):
    plane = {"type": "eq", "fun": lambda x: x.sum() - 3}
    result = solved(name, js.benchmarks.sphere, constraints=plane, max_evals=60_000)
    assert result.success and result.fun == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: js.fips(topology="wheel"), "as many neighbours"),
        (lambda: js.de(3), "at least 4"),
        (lambda: js.de(boundary="skip"), "Unknown boundary"),
        (lambda: js.lshade(best_share=2), "between 0 and 1"),
        (lambda: js.qpso(controls=[js.Repulsion()]), "method reversed"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
