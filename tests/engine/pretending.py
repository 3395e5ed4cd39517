"""The command `jaxswarm`, taking the CPU's devices for accelerators.

It names each team on stderr, as its numbers of cases and of devices.
"""

import sys

import jax

from jaxswarm.base import machine
from jaxswarm.cli import main
from jaxswarm.engine.team import Team
from jaxswarm.study.run import memory


def named(team, suites, members, make=Team.__init__):
    print("team", len(suites[0].seats), len(suites[0].layout.devices), file=sys.stderr)
    make(team, suites, members)


if __name__ == "__main__":
    machine.is_accelerator = lambda: jax.default_device.value is None
    machine.by_platform = lambda *given, cpu, default: default(*given)
    memory.CPU_BATCH_BYTES = 2**31  # a card has room for more
    Team.__init__ = named
    sys.exit(main(sys.argv[1:]))
