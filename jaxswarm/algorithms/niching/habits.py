"""The constants of the search, as experiments/niching/tuning.py varies them.

Lengths are shares of the variables' ranges. Between a least and a most, each flock draws its own.
"""

from typing import NamedTuple


class Habits(NamedTuple):
    hop_share: float = 0.9  # of the steps, for each step that follows fresh scouts
    steady_share: float = 0.4
    shift_share: float = 0.4
    echo_share: float = 0.15
    reward: float = 20.0  # is added to the share of a kind that always finds a new optimum

    smallest_fresh: float = 0.05  # a flock's size, by its distance from the nearest optimum
    largest_fresh: float = 0.3
    trust_in_values: float = 0.5  # the mean weight of a fresh scout's value, beside its novelty

    isolation_power: float = 3.0  # these five make an entry's promise
    merit_power: float = 1.1
    most_merit: float = 10.0
    merit_of_optima: float = 0.7
    fatigue: float = 0.8

    shortest_hop: float = 4.0  # in sizes of the parent's flock
    longest_hop: float = 0.6  # as a share of the parent's isolation
    hop_skew: float = 0.8  # below 1, long hops are likelier
    hop_size: float = 0.5  # of the flock, by the hop's length
    most_slowness: float = 2.0

    shift_margin: float = 0.4  # by how much of its parent's gap a shift may be worse

    least_hope: float = 1.0  # times the root of the dimension
    most_hope: float = 7.0
    memory: float = 1.2  # of a flock's gain, in units of 2 + sqrt(dim) generations
    approach: float = 0.9  # the share of its first distance to an optimum at which a flock probes
