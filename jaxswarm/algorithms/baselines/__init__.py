"""The methods that a new swarm is usually compared with. Importing one registers it."""

from jaxswarm.algorithms.baselines import clpso, cmaes, cso, de, fips, lshade, qpso, spso2011

__all__ = ["clpso", "cmaes", "cso", "de", "fips", "lshade", "qpso", "spso2011"]
