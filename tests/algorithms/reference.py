"""The papers' equations in plain NumPy, particle by particle, sharing no code with the package.

`draw(kind, name, shape)` hands over the random numbers of the present step.
"""

import numpy as np


def rastrigin(x):
    return np.sum(x**2 - 10 * np.cos(2 * np.pi * x) + 10)


def spread(points):
    return np.mean([np.linalg.norm(point - points.mean(axis=0)) for point in points])


class Pso:
    """Shi and Eberhart's swarm on [-reach, reach]^D without walls."""

    def __init__(self, x, v, reach, steps, **settings):
        self.w, self.c1, self.c2, self.chi, self.v_max = (0.7, 0.7), 2.0, 2.0, 1.0, reach
        self.asynchronous = self.ties = False
        self.neighbours = None
        vars(self).update(settings)
        self.x, self.v, self.p = x.copy(), v.copy(), x.copy()
        self.reach, self.steps, self.t, self.events = reach, steps, 0, 0
        self.n, self.dim = x.shape
        self.diagonal = 2 * reach * np.sqrt(self.dim)
        self.f = np.array([rastrigin(point) for point in x])
        self.pf = self.f.copy()
        self.g, self.gf = x[self.f.argmin()].copy(), self.f.min()
        self.nfev, self.best, self.evaluating = self.n, self.gf, True

    def falling(self, start, end):
        return start + (end - start) * (self.nfev_before / self.n - 1) / self.steps

    def inertia(self):
        return self.falling(*self.w)

    def seen(self, i):
        return range(self.n) if self.neighbours is None else self.neighbours(i, self.n)

    def attractor(self, i):
        if self.neighbours is None:
            return self.g
        return self.p[min(self.seen(i), key=lambda j: self.pf[j])]

    def uniform(self, name, i):
        return self.draw("uniform", name, self.x.shape)[i]

    def pull(self, i):
        own = self.c1 * self.uniform("r1", i) * (self.p[i] - self.x[i])
        return own + self.c2 * self.uniform("r2", i) * (self.attractor(i) - self.x[i])

    def velocity(self, i):
        return self.chi * (self.inertia() * self.v[i] + self.pull(i))

    def limited(self, i):
        return np.clip(self.velocity(i), -self.v_max, self.v_max)

    def move(self, group):
        for i in group:
            self.v[i] = self.limited(i)
            self.x[i] += self.v[i]

    def evaluate(self, i):
        self.f[i] = f = rastrigin(self.x[i]) if self.evaluating else np.inf
        self.nfev += self.evaluating
        if f < self.pf[i] or (self.ties and f == self.pf[i]):
            self.p[i], self.pf[i] = self.x[i], f
        if f < self.gf or (self.ties and f == self.gf):
            self.g, self.gf = self.x[i].copy(), f
        self.best = min(self.best, f)

    def step(self, draw):
        self.draw, self.nfev_before = draw, self.nfev
        for group in [[i] for i in range(self.n)] if self.asynchronous else [range(self.n)]:
            self.move(group)
            for i in group:
                self.evaluate(i)
        self.t += 1


class Arpso(Pso):
    direction, forget, skip, improvements = 1, False, False, 0

    def pull(self, i):
        return self.direction * super().pull(i)

    def step(self, draw):
        before, self.evaluating = self.best, not (self.skip and self.direction < 0)
        super().step(draw)
        self.events += self.direction < 0
        self.improvements += self.direction > 0 and self.best < before
        diversity = spread(self.x) / self.diagonal
        if self.direction > 0 and diversity < self.d_low:
            self.direction = -1
        elif self.direction < 0 and diversity > self.d_high:
            self.direction = 1
            if self.forget:
                self.g, self.gf = self.x[self.f.argmin()].copy(), self.f.min()


class Sepso(Pso):
    def move(self, group):
        v, ahead = self.v.copy(), self.x.copy()
        for i in group:
            v[i] = self.limited(i)
            ahead[i] += v[i]
        for i in group:
            others = set(range(self.n)) - {i} if self.bounce == "physical" else range(i)
            distance = {j: np.linalg.norm(ahead[i] - ahead[j]) for j in others}
            touching = [j for j in others if distance[j] < 2 * self.radius]
            self.events += bool(touching)
            if not touching:
                self.v[i] = v[i]
            elif self.bounce == "velocity_line":
                self.v[i] = self.factor * v[i]
            elif self.bounce == "random":
                way = self.draw("normal", "bounce", self.x.shape)[i]
                self.v[i] = way / np.linalg.norm(way) * np.linalg.norm(v[i])
            else:
                j = min(touching, key=distance.get)
                line = (ahead[j] - ahead[i]) / distance[j]
                self.v[i] = v[i] - (v[i] @ line) * line + (v[j] @ line) * line
            self.x[i] += self.v[i]


class Apso(Pso):
    similar = None

    def move(self, group):
        self.similar = self.similar or [0] * self.n
        leader = self.pf.argmin()
        for i in group:
            error = (self.f[i] - self.gf) / min(abs(self.f[i]), abs(self.gf))
            inactive = i != leader and abs(error) < self.epsilon
            self.similar[i] = self.similar[i] + 1 if inactive else 0
            if self.similar[i] > self.count:
                low, high = self.start
                self.x[i] = low + (high - low) * self.uniform("position", i)
                self.v[i] = (2 * self.uniform("velocity", i) - 1) * self.v_max
                self.p[i], self.pf[i] = self.x[i], rastrigin(self.x[i])
                self.events += 1
            else:
                super().move([i])


class Fuzzy(Pso):
    def inertia(self):
        return self.weight

    def step(self, draw):
        super().step(draw)
        error = self.gf / self.poor
        by_error = [
            np.interp(error, [0, 0.06], [1, 0]),
            np.interp(error, [0.05, 0.225, 0.4], [0, 1, 0]),
            np.interp(error, [0.3, 1], [0, 1]),
        ]
        by_weight = [
            np.interp(self.weight, [0.2, 0.6], [1, 0]),
            np.interp(self.weight, [0.4, 0.65, 0.9], [0, 1, 0]),
            np.interp(self.weight, [0.6, 1.1], [0, 1]),
        ]
        changes = [[{"L": -0.02, "M": 0, "H": 0.05}[c] for c in r] for r in ("MLL", "HML", "HMM")]
        self.weight += np.average(changes, weights=np.outer(by_error, by_weight))


class Rdpso(Pso):
    def coefficients(self):
        return self.falling(0.9, 0.3), 1.45

    def velocity(self, i):
        alpha, beta = self.coefficients()
        centre = np.mean([self.p[j] for j in self.seen(i)], axis=0)
        u = self.uniform("focus", i)
        focus = u * self.p[i] + (1 - u) * self.attractor(i)
        noise = self.draw("normal", "thermal", self.x.shape)[i]
        return alpha * abs(centre - self.x[i]) * noise + beta * (focus - self.x[i])


class RdpsoCdc(Rdpso):
    def coefficients(self):
        return self.chosen

    def step(self, draw):
        self.nfev_before = self.nfev
        if self.t == 0:
            self.first, self.regimes = spread(self.p), [0, 0, 0]
        end = self.end_ratio * self.first
        baseline = (1 - self.t / self.steps) ** self.power * (self.first - end) + end
        if self.t == 0 or spread(self.p) >= baseline:
            regime, self.chosen = 0, (self.falling(0.9, 0.3), self.falling(1.45, 1.05))
        elif spread(self.x) >= baseline:
            regime, self.chosen = 1, (0.9, 1.45)
        else:
            regime, self.chosen = 2, (0.9 / (spread(self.x) / self.first), 1.45)
        self.regimes[regime] += 1
        super().step(draw)


class Forced(Pso):
    noisy = False

    def limited(self, i):
        if self.noisy:
            return self.velocity(i) + (self.uniform("kick", i) - 0.5) * self.delta
        if all(abs(self.v[i]) + abs(self.g - self.x[i]) < self.delta):
            self.events += 1
            return (2 * self.uniform("kick", i) - 1) * self.delta
        return self.velocity(i)


class Ga(Pso):
    def step(self, draw):
        rivals = draw("integers", "tournament", (self.n, 2, 2), self.n)
        cuts = 1 + draw("integers", "cut", (self.n,), self.dim - 1)
        children = [self.g]
        for i in range(1, self.n):
            mother, father = (self.x[min(pair, key=lambda j: self.f[j])] for pair in rivals[i])
            child = mother.copy()
            if draw("uniform", "crossover", (self.n,))[i] < self.p_c:
                child[cuts[i] :] = father[cuts[i] :]
            for d in range(self.dim):
                if draw("uniform", "mutate", self.x.shape)[i, d] < self.p_m:
                    noise = draw("normal", "mutation", self.x.shape)[i, d]
                    child[d] += np.sqrt(self.variance(self.t, self.steps)) * noise
            children.append(child)
        self.x = np.array(children)
        for i in range(self.n):
            self.evaluate(i)
        self.t += 1
