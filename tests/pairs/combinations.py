"""Small problems with known answers, in which every pair of features occurs."""

import dataclasses
import itertools
import random

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js

SWITCHES = "x0 integer choice pytree inequality equality noise per_run failures polish target"
FEATURES = {
    "scale": [1.0, 1e-12, 1e12],
    "bounds": ["closed", "open", "half open"],
    "way": ["compiled", "host", "executor"],
    "dtype": ["float32", "float64"],
    **{name: [False, True] for name in (*SWITCHES.split(), "maximize", "checkpoint", "measure")},
}
IN_STUDIES = FEATURES | {"way": ["compiled", "host"], "per_run": [False], "polish": [False]}
IN_STUDIES["suite"] = [False, True]
FOR_FRONTS = FEATURES | {name: [False] for name in ("noise", "polish", "target")}
FOR_SMPSO = FOR_FRONTS | {"equality": [False]}
WITHOUT_AUTO = FEATURES | {"way": ["compiled", "host"], "equality": [False]}  # which needs descents
FOR_NICHING = WITHOUT_AUTO | {"noise": [False]}
REFUSED = {("noise", "polish"): "polish.*noise"}

NOISE, OFFSET = 0.003, 20  # the offset makes a coarse matrix product show
TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


def covering(features, seed, kind=None):
    """Rows of features, chosen greedily until every pair that is not refused has occurred."""
    draw = random.Random(seed)

    def pairs(row):
        return set(itertools.combinations(row.items(), 2))

    def is_refused(row):
        return any(row.get(first) and row.get(second) for first, second in REFUSED)

    levels = [(name, value) for name, values in features.items() for value in values]
    missing = {
        pair
        for pair in itertools.combinations(levels, 2)
        if pair[0][0] != pair[1][0] and not is_refused(dict(pair))
    }
    rows = []
    while missing:
        drawn = (
            {name: draw.choice(values) for name, values in features.items()} for _ in range(80)
        )
        rows.append(
            max((r for r in drawn if not is_refused(r)), key=lambda r: len(pairs(r) & missing))
        )
        missing -= pairs(rows[-1])
    return [(kind or Combination)(**row) for row in rows]


@dataclasses.dataclass(frozen=True)
class Combination:
    """The distance of (a, b) from (1.5 + shift, 0.5), in units of `scale`; n is 3 and c is 0.7."""

    scale: float = 1.0
    bounds: str = "closed"
    way: str = "compiled"
    dtype: str = "float32"
    x0: bool = False
    integer: bool = False
    choice: bool = False
    pytree: bool = False
    inequality: bool = False  # a <= 1
    equality: bool = False  # a + b == 1.2
    noise: bool = False
    per_run: bool = False
    failures: bool = False  # wherever b < -1
    polish: bool = False
    target: bool = False
    maximize: bool = False
    checkpoint: bool = False
    measure: bool = False
    suite: bool = False  # beside another case, which has the same answers
    runs: int = 2

    def __str__(self):
        changed = {k: v for k, v in vars(self).items() if v != getattr(Combination, k)}
        return "-".join(name if value is True else str(value) for name, value in changed.items())

    @property
    def names(self):
        return ["a", "b", *["c"] * self.choice, *["n"] * self.integer]

    @property
    def budget(self):
        """Descents leave discrete variables alone, so beside an equality those take longer."""
        return 12_000 if self.equality and (self.integer or self.choice) else 3000

    @property
    def shifts(self):
        return [0.02 * (run % 2) * self.per_run for run in range(self.runs)]

    def packed(self, values):
        named = {name: values[name] for name in self.names}
        return named if self.pytree else list(named.values())

    def unpacked(self, x):
        """With a and b in units of the scale."""
        named = dict(x) if self.pytree else dict(zip(self.names, x, strict=True))
        return {"c": 0.7, "n": 3} | named | {name: named[name] / self.scale for name in "ab"}

    def cost(self, v, shift, xp=np):
        point = xp.stack([v["a"] + OFFSET, v["b"] + OFFSET])
        turn = TURN.astype(point.dtype)
        centre = xp.sum(turn * xp.stack([OFFSET + 1.5 + shift, OFFSET + 0.5 + 0 * shift])[None], 1)
        distance = xp.sum((turn @ point - centre.astype(point.dtype)) ** 2)
        return distance + (v["c"] - 0.7) ** 2 + (xp.asarray(v["n"], point.dtype) - 3) ** 2

    def best(self, shift):
        a, b = 1.5 + shift, 0.5
        if self.equality:
            a = (a - b + 1.2) / 2
        a = min(a, 1.0) if self.inequality else a
        return {"a": a, "b": 1.2 - a if self.equality else b, "c": 0.7, "n": 3}

    @property
    def target_cost(self):
        return max(float(self.cost(self.best(shift), shift)) for shift in self.shifts) + 0.02

    def objective(self, on_call):
        sign, is_host = -1 if self.maximize else 1, self.way != "compiled"

        def compiled(x, shift, *keys):
            v = self.unpacked(x)
            cost = self.cost(v, shift, jnp)
            cost += sum(NOISE * jax.random.normal(key, dtype=cost.dtype) for key in keys)
            return sign * (jnp.where(v["b"] < -1, jnp.nan, cost) if self.failures else cost)

        def plain(x, shift, *keys):
            on_call()
            v = {name: float(value) for name, value in self.unpacked(x).items()}
            if self.failures and v["b"] < -1:
                raise ArithmeticError("diverged")
            seeds = (np.asarray(jax.random.key_data(key)) for key in keys)
            noise = sum(NOISE * np.random.default_rng(seed).normal() for seed in seeds)
            return sign * float(self.cost(v, shift) + noise)

        return plain if is_host else compiled

    def problem(self):
        """What `minimize` and a study have in common."""
        s = self.scale
        limits = {"closed": (-4 * s, 4 * s), "open": (None, None), "half open": (-4 * s, None)}
        ranges = dict.fromkeys("ab", limits[self.bounds])
        others = {"c": js.Choice([-2.0, 0.7, 5.0]), "n": (-5, 9)}
        shift = js.per_run(self.shifts) if self.per_run else 0.0
        options = {
            "bounds": self.packed(ranges | others),
            "args": (shift, *[js.fresh_key] * self.noise),
            "maximize": self.maximize,
            "host": self.way != "compiled",
            "constraints": [],
        }
        if self.x0:
            options["x0"] = self.packed({"a": -2 * s, "b": 3 * s, "c": 5.0, "n": 0})
        elif self.bounds != "closed":
            options["init_bounds"] = self.packed(dict.fromkeys("ab", limits["closed"]) | others)
        if self.integer:
            options["integrality"] = self.packed({name: name == "n" for name in "abcn"})
        if self.inequality:
            options["constraints"].append(lambda x, *args: self.unpacked(x)["a"] - 1)
        if self.equality:
            options["constraints"].append({"type": "eq", "fun": self._off_the_line})
        if self.failures and self.way != "compiled":
            options["on_error"] = "worst"
        return options

    def limits(self):
        target = self.target_cost * (-1 if self.maximize else 1)
        options = {"runs": self.runs, "max_evals": self.budget, "dtype": self.dtype}
        options |= {"record": {"at_best": self._at_best}} if self.measure else {}
        return options | ({"target": target} if self.target else {})

    def _at_best(self, state, problem):
        v = self.unpacked(problem.decode(state.best_x))
        return [jnp.asarray(number).astype(problem.dtype) for number in (state.step, v["a"])]

    def assert_right_measure(self, steps, history):
        """Of one run."""
        np.testing.assert_array_equal(history[:, 0], steps)
        assert 0.3 < history[-1, 1] < 1.8
        if steps[-1] > 0:  # the first points may meet the target already
            assert history[0, 1] != history[-1, 1]

    def _off_the_line(self, x):
        v = self.unpacked(x)
        return v["a"] + v["b"] - 1.2

    def two_objectives(self, on_call):
        """The cost, and with the opposite sense of `maximize` the same from 1 further down in a."""
        first = self.objective(on_call)

        def both(x, shift):
            value = first(x, shift)
            cost = -value if self.maximize else value
            a = self.unpacked(x)["a"]
            further = cost + 2 * ((a if self.way == "compiled" else float(a)) - shift) - 2
            return value, further if self.maximize else -further

        return both

    def assert_right_front(self, run, front):
        """Its points have a from 0.5 to 1.5, plus the shift, and all else as `best` has it."""
        shift, signs = self.shifts[run], np.array([-1, 1] if self.maximize else [1, -1])
        points = [
            {
                k: float(v)
                for k, v in self.unpacked(jax.tree.map(lambda x, at=at: x[at], front.x)).items()
            }
            for at in range(len(front))
        ]
        costs = np.array([[self.cost(v, shift), self.cost(v, shift - 1)] for v in points])
        np.testing.assert_allclose(signs * front.fun, costs, rtol=1e-4, atol=2e-4)
        assert not self.inequality or all(v["a"] < 1 + 1e-6 for v in points)
        assert not self.equality or all(abs(v["a"] + v["b"] - 1.2) < 2e-4 for v in points)
        for column, own in enumerate([shift, shift - 1]):  # both ends are reached
            assert costs[:, column].min() < self.cost(self.best(own), own) + 0.05

    def assert_right(self, run, x, fun, fun_error=0.0):
        v, shift = {k: float(own) for k, own in self.unpacked(x).items()}, self.shifts[run]
        cost, least = self.cost(v, shift), self.cost(self.best(shift), shift)
        assert abs((-fun if self.maximize else fun) - cost) < 1e-4 + 5 * fun_error, (
            "fun is not f(x)"
        )
        assert not self.inequality or v["a"] < 1 + 1e-6
        assert not self.equality or abs(v["a"] + v["b"] - 1.2) < 2e-4
        allowed = self.target_cost if self.target else least + 1e-3
        assert cost < allowed + 3 * NOISE * self.noise, v
