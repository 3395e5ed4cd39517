"""Kennedy's bare-bones swarm, as docs/how-to/own-parts.md writes it."""

from typing import Any

import jax.numpy as jnp

import jaxswarm as js


class BareBones(js.Motion):
    spread: float = 1.0

    def velocity(self, move: Any, state: Any, topology: Any) -> Any:
        centre = (move.pbest + move.attractor) / 2
        reach = self.spread * jnp.abs(move.pbest - move.attractor)
        return centre + reach * move.random.normal("jump", move.x.shape) - move.x
