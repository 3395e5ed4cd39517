"""Parts as a user writes them."""

import jax.numpy as jnp
import numpy as np

import jaxswarm as js


class Homing(js.Motion):
    """It has an array for a parameter, and remembers each particle's mean position."""

    pull: float = 1.4
    weights: np.ndarray = (1.0, 1.0, 1.0)

    def init(self, state, problem):
        return state.x

    def velocity(self, move, state, topology):
        home, r = move.rows.take(state.motion_memory), move.random.uniform("r", move.x.shape)
        pull = self.pull * jnp.asarray(self.weights)[None] * r * (move.attractor - move.x)
        return 0.6 * move.last_v + pull + 0.1 * (home - move.x)

    def observe(self, state, memory, problem):
        return state, (memory + state.pbest_x) / 2


class Turning(js.Topology):
    """Each particle sees the k that lie a growing distance ahead."""

    k: int = js.static(default=1)

    def init(self, state, problem):
        return jnp.int32(1)

    def neighbours(self, state, rows):
        ahead = state.topology_memory + jnp.arange(self.k, dtype=jnp.int32)
        return (rows.indices[:, None] + ahead[None]) % len(state.x)

    def observe(self, state, memory, problem):
        return state, memory + 1

    def report(self, memory):
        return {"distance": memory}


def stay(x, v, box, random):
    outside = box.outside(x + v)
    return jnp.where(outside, x, x + v), jnp.where(outside, 0, v)


class Climber(js.Algorithm):
    particles: int = 7
    reach: float = 0.3

    def start(self, state, problem):
        return self.reach

    def sample(self, memory, state, problem, random):
        steps = problem.box.absolute(memory * random.normal("step", state.x.shape))
        return problem.box.clip(state.best_x[None] + steps), memory

    def learn(self, memory, state, problem):
        return memory * jnp.where(state.improved, 1.1, 0.7)


swarm = js.swarm(Homing(), 8, topology=Turning(k=2), boundary=stay)
