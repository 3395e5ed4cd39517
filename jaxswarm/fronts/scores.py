"""One number for a front, by which runs are compared. The package moocore computes them."""

import dataclasses
import functools
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from jaxswarm.base.checks import InputError

HYPERVOLUME, IGD_PLUS = "hypervolume", "igd+"
MOST_WORK = 1e7  # points ** (objectives / 2), for which an exact hypervolume takes about a second
UNREACHED = "no point is better than the reference point in every objective. Choose a worse one."
RAYS, ROUGH_RAYS = 2**17, 2**11


@dataclasses.dataclass(frozen=True, eq=False)
class Score:
    name: str
    reference: np.ndarray  # the hypervolume's corner; or for IGD+ the true front, in rows
    # Costs are (values - origin) / unit. The unit of a maximised objective is negative.
    origin: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, name: str, reference: ArrayLike, signs: np.ndarray) -> Self:
        """In the objectives' own units."""
        needed = "reference must be" if name == HYPERVOLUME else "front needs rows of"
        rank = 1 if name == HYPERVOLUME else 2
        try:
            array = np.array(reference, float)
        except (TypeError, ValueError):
            array = np.zeros(0)
        has_shape = array.ndim == rank and array.shape[-1] == len(signs)
        if not (has_shape and array.size and np.isfinite(array).all()):
            raise InputError(f"{needed} {len(signs)} finite numbers, one for each objective.")
        return cls(name, array, np.zeros(len(signs)), signs)

    @classmethod
    def scaled_to(cls, name: str, true_front: np.ndarray) -> Self:
        """With each objective from 0 to 1 along the true front, as published figures have it."""
        reference = true_front.max(axis=0) if name == HYPERVOLUME else true_front
        return cls(name, reference, true_front.min(axis=0), np.ptp(true_front, axis=0))

    @property
    def is_maximised(self) -> bool:
        return self.name == HYPERVOLUME

    def __call__(self, values: np.ndarray, is_rough: bool = False) -> "Estimate":
        """Rows with a NaN are left out. A rough figure is for a curve, and takes less time."""
        import moocore

        values = values[~np.isnan(values).any(axis=1)]
        if not values.size:
            return Estimate(0.0 if self.is_maximised else np.inf)
        costs, reference = ((rows - self.origin) / self.unit for rows in (values, self.reference))
        if not self.is_maximised:
            return Estimate(moocore.igd_plus(costs, ref=reference))
        costs = costs[(costs < reference).all(axis=1)]
        count, objectives = costs.shape
        if objectives > 5 and count ** (objectives / 2) > MOST_WORK / (100 if is_rough else 1):
            return _estimated(reference - costs, ROUGH_RAYS if is_rough else RAYS)
        return Estimate(moocore.hypervolume(costs, ref=reference) if count else 0.0)


class Estimate(float):
    """A score. Its `error` is 0 if it is exact, and otherwise its standard error."""

    error = 0.0


def _estimated(rooms: np.ndarray, rays: int) -> Estimate:
    """The hypervolume of boxes with these sides and one common corner, along random rays.

    The rays are those of `algorithms/fronts/rays.py`. Every front gets the same ones.
    """
    sides, objectives = rooms.max(axis=0), rooms.shape[1]
    random, shares, depths = np.random.RandomState(0), (rooms / sides).astype(np.float32), []
    for _ in range(rays // ROUGH_RAYS):
        ends = 1 - random.random_sample((objectives, ROUGH_RAYS))
        slownesses = (ends.max(axis=0) / ends).astype(np.float32)
        reaches = functools.reduce(np.minimum, map(np.outer, shares.T, slownesses))
        depths.append(reaches.max(axis=0).astype(float) ** objectives)
    estimate = Estimate(np.prod(sides) * np.mean(depths))
    estimate.error = float(np.prod(sides) * np.std(depths) / rays**0.5)
    return estimate
