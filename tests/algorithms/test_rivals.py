"""jSO, L-SRTDE, HCLPSO and Zhan's swarm against plain statements of them, on the same numbers."""

import math

import numpy as np
import pytest
from reference import rastrigin
from scipy import stats
from test_baselines import HORIZON, REACH, D, N, close, cross, pick, steps

import jaxswarm as js
from jaxswarm.algorithms.baselines.adaptive_pso import classified

pytestmark = pytest.mark.usefixtures("x64")

SHRINKING_BUDGET = N * (round(HORIZON * 4 / math.log(2) / N) + 1)  # evaluations


def lehmer(values, gains):
    return np.dot(gains, np.square(values)) / np.dot(gains, values)


@pytest.mark.guard
def test_jso():
    weights = set()
    for old, new, draws in steps(js.jso(N, best_share=0.5, slots=3)):
        (parents, size, archive, archived, history, slot, _), kept = old.memory, new.memory
        x, t, successes = parents.x[:size], old.nfev / SHRINKING_BUDGET, []
        pool, leaders = [*x, *archive[:archived]], max(2, round(0.5 * (1 - t / 2) * size))
        for i in range(size):
            cell = draws.integers("slot", (N,), 3)[i]
            mean_f, mean_cr = (0.9, 0.9) if cell == 2 else history[cell]
            cauchy = stats.cauchy(mean_f, 0.1)
            f = cauchy.isf((1 - draws.uniform("scale", (N,))[i]) * cauchy.sf(0))
            cr = np.clip(mean_cr + 0.1 * draws.normal("rate", (N,))[i], 0, 1) * (mean_cr >= 0)
            f, cr = min(f, 0.7 if t < 0.6 else 1), max(cr, 0.7 if t < 0.25 else 0.6 * (t < 0.5))
            np.testing.assert_allclose(kept.drawn[i], [f, cr], atol=2e-3)
            f, cr = kept.drawn[i]
            barred = [i] if t < 0.5 and i < leaders else []
            b = pick(draws.integers("leader", (N,), leaders - len(barred))[i], leaders, barred)
            r1 = pick(draws.integers("a", (N,), size - 1)[i], size, [i])
            r2 = pick(draws.integers("b", (N,), len(pool) - 2)[i], len(pool), [i, r1])
            weight = 0.7 if t < 0.2 else 0.8 if t < 0.4 else 1.2
            mutant = x[i] + weight * f * (x[b] - x[i]) + f * (x[r1] - pool[r2])
            close(new.x[i], trial := cross(x[i], mutant, cr, draws, i))
            if (gain := rastrigin(x[i]) - rastrigin(trial)) > 0:
                successes.append([gain, f, cr])
            weights.add(weight)
        if successes:
            gains, *values = np.transpose(successes)
            history[slot] = (history[slot] + [lehmer(each, gains) for each in values]) / 2
        close(kept.history, history)
        assert kept.size == round(N + (4 - N) * min(new.nfev / SHRINKING_BUDGET, 1))
        assert kept.archived <= kept.size
    assert weights == {0.7, 0.8, 1.2}
    assert [js.jso().default_particles(dim) for dim in (10, 30, 50, 100)] == [182, 466, 692, 1151]


@pytest.mark.guard
def test_lsrtde():
    redrawn = 0
    for old, after, draws in steps(js.lsrtde(N, slots=2)):
        memory, kept, size = old.memory, after.memory, int(old.memory.size)
        new, top, rate = list(memory.new.x[:size]), list(memory.top.x[:size]), memory.success_rate
        by_rank = np.argsort(list(map(rastrigin, new)), kind="stable")
        weights = np.exp(-3 * np.arange(size) / size)
        p, successes = max(2, math.floor(0.7 * size * math.exp(-7 * rate))), []
        for i in range(size):
            target = draws.integers("target", (N,), size)[i]
            barred = [target] if target < p else []
            b = pick(draws.integers("leader", (N,), p - len(barred))[i], p, barred)
            rank = np.searchsorted(weights.cumsum() / weights.sum(), draws.uniform("a", (N,))[i])
            r1 = by_rank[(rank + (by_rank[rank] == b)) % size]
            r2 = pick(draws.integers("b", (N,), size - 2)[i], size, [b, r1])
            f = 0.4 + 0.25 * math.tanh(5 * rate) + 0.02 * draws.normal("scale", (N, 1))[i]
            cr = memory.history[draws.integers("slot", (N, 1), 2)[i]]
            taken = (
                draws.uniform("crossover", (N, D))[i] < cr + 0.05 * draws.normal("rate", (N, 1))[i]
            )
            taken[draws.integers("always", (N, 1), D)[i]] = True
            x = new[target]
            trial = np.where(taken, x + f * (top[b] - x) + f * (new[r1] - top[r2]), x)
            outside = np.abs(trial) > REACH
            trial[outside] = REACH * (2 * draws.uniform("redrawn", (N, D))[i][outside] - 1)
            close(after.x[i], trial)
            redrawn += outside.sum()
            if (gain := rastrigin(x) - rastrigin(trial)) >= 0:
                successes.append((trial, gain, taken.mean()))
        for turn, (trial, _, _) in enumerate(successes):
            new[(memory.cursor + turn) % size] = trial
            top.append(trial)
        shrunk = math.floor(N + (4 - N) * min(after.nfev / SHRINKING_BUDGET, 1))
        survivors = np.sort(np.argsort(list(map(rastrigin, new)), kind="stable")[:shrunk])
        close(kept.new.x[:shrunk], np.array(new)[survivors])
        close(kept.top.x[:shrunk], sorted(top, key=rastrigin)[:shrunk])
        if successes:
            _, gains, shares = zip(*successes, strict=True)
            memory.history[memory.slot] = (memory.history[memory.slot] + lehmer(shares, gains)) / 2
        close(kept.history, memory.history)
        assert (kept.size, kept.success_rate) == (shrunk, len(successes) / size)
        assert after.nfev == old.nfev + size
    assert redrawn and shrunk == 4


@pytest.mark.guard
def test_hclpso():
    explorers, refreshed = 3, 0
    for old, new, draws in steps(js.hclpso(N, gap=1)):
        t, (exemplars, failures, _) = (old.nfev // N - 1) / HORIZON, old.motion_memory
        r1, r2 = draws.uniform("r1", (N, D)), draws.uniform("r2", (N, D))
        for i in range(N):
            pull = (3 - 1.5 * t) * r1[i] * (exemplars[i] - old.x[i])
            if i >= explorers:
                pull = (2.5 - 2 * t) * r1[i] * (exemplars[i] - old.x[i])
                pull += (0.5 + 2 * t) * r2[i] * (old.gbest_x - old.x[i])
            close(new.x[i], old.x[i] + np.clip((0.99 - 0.79 * t) * old.v[i] + pull, -2, 2))

            expected = exemplars[i]
            if new.pbest_cost[i] == old.pbest_cost[i] and failures[i] + 1 > 1:
                chance = 0.25 * math.expm1(10 * i / (N - 1)) / math.expm1(10)
                learns = draws.uniform("learn", (N, D))[i] < chance
                learns[draws.integers("one", (N, 1), D)[i]] |= not learns.any()
                group = explorers if i < explorers else N
                a, b = (draws.integers(name, (N, D), group)[i] for name in "ab")
                winners = np.where(new.pbest_cost[a] < new.pbest_cost[b], a, b)
                expected = np.where(learns, new.pbest_x[winners, range(D)], new.pbest_x[i])
                refreshed += 1
            close(new.motion_memory.x[i], expected)
    assert refreshed


@pytest.mark.guard
def test_adaptive_pso():
    outcomes = set()
    for old, new, draws in steps(js.adaptive_pso(N, boundary="clip"), 60):
        (_, before, w, (c1, c2)), now = old.memories[0], new.memories[0]
        v = w * old.v + c1 * draws.uniform("r1", (N, D)) * (old.pbest_x - old.x)
        v += c2 * draws.uniform("r2", (N, D)) * (old.gbest_x - old.x)
        x = np.clip(old.x + np.clip(v, -2, 2), -REACH, REACH)
        costs = list(map(rastrigin, x))
        best = min(old.gbest_cost, *costs)
        if before == 2:
            sigma, elite = 1 - 0.9 * min((old.nfev // N - 1) / old.horizon, 1), old.gbest_x.copy()
            jump = 2 * REACH * sigma * draws.normal("elite jump", ())
            elite[draws.integers("elite coordinate", (), D)] += jump
            elite = np.clip(elite, -REACH, REACH)
            outcomes.add(is_better := rastrigin(elite) < best)
            if is_better:
                close(new.gbest_x, elite)
            else:
                x[np.argmax(costs)] = elite
        close(new.x, x)
        assert new.nfev == old.nfev + N + (before == 2)

        distances = np.linalg.norm(x[:, None] - x[None], axis=2).sum(axis=1) / (N - 1)
        factor = (distances[new.gbest_index] - distances.min()) / np.ptp(distances)
        close([now.factor, now.inertia], [factor, 1 / (1 + 1.5 * math.exp(-2.6 * factor))])
        change = [(1, -1), (0.5, -0.5), (0.5, 0.5), (-1, 1)][now.evolutionary_state]
        pulls = np.clip([c1, c2] + (0.05 + 0.05 * draws.uniform("rates", (2,))) * change, 1.5, 2.5)
        close(now.pulls, pulls * min(4 / pulls.sum(), 1))
    assert False in outcomes


@pytest.mark.parametrize(
    ("factor", "after_each_state"),
    [
        (0.05, [2, 2, 2, 2]),
        (0.26, [1, 1, 2, 1]),
        (0.45, [0, 1, 1, 0]),  # both exploring and exploiting fit
        (0.65, [0, 0, 0, 0]),
        (0.75, [0, 0, 3, 3]),
        (1.0, [3, 3, 3, 3]),
    ],
)
def test_the_evolutionary_state_keeps_to_its_usual_order(factor, after_each_state):
    assert [classified(np.float64(factor), np.int32(s)) for s in range(4)] == after_each_state
