"""`auto` may improve between releases. Stored work goes on with the edition that began it.

To change `auto`, raise `EDITION`, and bring the change as a new `Search` whose `in_edition` gives
the one that it replaces.
"""

from jaxswarm.algorithms.auto.restarts import Restarts
from jaxswarm.algorithms.auto.stages import Cycle
from jaxswarm.base.pytree import Tree
from jaxswarm.core.state import State, SwarmState
from jaxswarm.core.swarm import Swarm

EDITION = 4
FITTED_SCALES = 3  # work from before this edition also keeps its scales of open ranges
FIRST_RELEASE_OF = {1: "0.1", 2: "0.2", 3: "0.3", 4: "0.4"}


def in_edition(algorithm: Tree, edition: int) -> Tree:
    """`auto` as it was then, with the same options; and anything else as it is."""
    if not isinstance(algorithm, Swarm) or edition_of(algorithm) <= edition:
        return algorithm
    controls = [c.in_edition(edition) if isinstance(c, Restarts) else c for c in algorithm.controls]
    return algorithm.replace(controls=tuple(controls))


def edition_of(algorithm: object) -> int:
    """The first edition that has this algorithm as it is."""
    controls = algorithm.controls if isinstance(algorithm, Swarm) else ()
    searches = [search for c in controls if isinstance(c, Restarts) for search in c.searches]
    return max((search.edition for search in searches), default=1)


def edition_of_state(state: State) -> int:
    """The edition with which a run began."""
    memories = state.memories if isinstance(state, SwarmState) else ()
    return max((memory.edition for memory in memories if isinstance(memory, Cycle)), default=1)
