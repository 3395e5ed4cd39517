"""One file for each paper, with its control and its preset."""

from jaxswarm.algorithms.papers import apso, arpso, forced_pso, fuzzy_pso, ga, pso, rdpso, sepso

__all__ = ["apso", "arpso", "forced_pso", "fuzzy_pso", "ga", "pso", "rdpso", "sepso"]
