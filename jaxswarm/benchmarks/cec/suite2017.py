"""The functions of CEC-2017, and those of CEC-2022, which are built in the same way."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import static
from jaxswarm.benchmarks.cec.data import SOURCES, Folder, checked_instance
from jaxswarm.benchmarks.cec.formulas import blend, rotate
from jaxswarm.benchmarks.cec.function import BOUNDS, CecFunction
from jaxswarm.benchmarks.cec.recipes2017 import (
    LUNACEK,
    OPTIMA,
    RECIPES,
    SCHAFFER_F7,
    Composition,
    Hybrid,
    Recipe,
    Simple,
)
from jaxswarm.problem.problem import Problem

SHIFT_LINE = 100  # numbers in each line of a file of shifts
GROUP_TENTHS = (1, 2, 3, 4)  # of the coordinates that an unofficial matrix mixes with each other
ONLY_IN_2017, ONLY_IN_2022 = "shift_data_30.txt", "Rand_Seeds.txt"


class Cec2017(CecFunction):
    """It has a shift and a matrix for each part. A hybrid's shuffle is in the order of the rows."""

    year: int = static()

    def _error(self, x: jax.Array) -> jax.Array:
        recipe = RECIPES[self.year][self.number]
        offsets, errors = [], []
        for k, part in enumerate(_parts(recipe)):
            shift = jnp.broadcast_to(self.shifts[k], x.shape)
            offsets.append(x - shift)
            if isinstance(part, Hybrid):
                errors.append(_hybrid(part, rotate(self.matrices[k], offsets[k]), shift))
            else:
                errors.append(_simple(part, offsets[k], shift, self.matrices[k]))
        if not isinstance(recipe, Composition):
            return errors[0]
        values = [recipe.weights[k] * error + recipe.biases[k] for k, error in enumerate(errors)]
        return blend(offsets, recipe.sigmas, values)


def _simple(part: Simple, d: jax.Array, shift: jax.Array, matrix: jax.Array | None) -> jax.Array:
    scaled = part.scale * d
    if part is LUNACEK:
        mirrored = jnp.where(shift[..., : d.shape[-1]] < 0, -scaled, scaled)
        return part.formula(mirrored, rotate(matrix, mirrored))
    return part.formula(rotate(matrix if part.rotated else None, scaled))


def _hybrid(hybrid: Hybrid, z: jax.Array, shift: jax.Array) -> jax.Array:
    errors = []
    for part, (start, end) in zip(hybrid.parts, _spans(hybrid.tenths, z.shape[-1]), strict=True):
        # The programs give Schaffer's F7 the first coordinates, in place of its own chunk.
        chunk = z[..., : end - start] if part is SCHAFFER_F7 else z[..., start:end]
        errors.append(_simple(part, chunk, shift, matrix=None))
    return sum(errors[1:], errors[0])


def _parts(recipe: Recipe) -> tuple[Simple | Hybrid, ...]:
    return recipe.parts if isinstance(recipe, Composition) else (recipe,)


def _spans(tenths: tuple[int, ...], dim: int) -> list[tuple[int, int]]:
    ends = [share * dim // 10 for share in itertools.accumulate(tenths)]
    return list(itertools.pairwise([0, *ends]))


def cec2017(
    number: int, dim: int = 30, data: Folder | None = None, instance: int | None = None
) -> Problem:
    """CEC-2017's function `number`, on [-100, 100]. Its `fun` includes the optimum F*.

    The numbers are those of the organisers' code, 1 to 30. The contest left out 2. Run it in
    float64, since single precision cannot resolve small errors.

    Args:
        data: the organisers' folder or zip. By default the variable JAXSWARM_CEC2017, or else
            what `jaxswarm data cec2017` has downloaded.
        instance: a seed for shifts and matrices of our own, in place of the organisers'. These
            need no data, but are unofficial: do not compare their results with published ones.
            The hybrid functions need a `dim` that is a multiple of 10.

    >>> import jaxswarm as js
    >>> fun = js.benchmarks.cec2017(5, dim=10, instance=1).fun
    >>> float(fun(fun.shifts[0]))
    500.0
    """
    return Problem(make_function(2017, number, dim, data, instance), BOUNDS, dim)


def cec2022(
    number: int, dim: int = 20, data: Folder | None = None, instance: int | None = None
) -> Problem:
    """CEC-2022's function `number`, 1 to 12. It is used as `cec2017` is, with JAXSWARM_CEC2022."""
    return Problem(make_function(2022, number, dim, data, instance), BOUNDS, dim)


def make_function(
    year: int, number: int, dim: int, data: Folder | None, instance: int | None
) -> Cec2017:
    number = checks.count("number", number, 1, len(RECIPES[year]))
    dim, instance = checks.count("dim", dim, 2, 2000), checked_instance(instance, data)
    if instance is None:
        shifts, matrices = _official(year, number, dim, data)
    else:
        shifts, matrices = _seeded(year, number, dim, instance)
    return Cec2017(number, shifts, matrices, float(OPTIMA[year][number - 1]), year)


def _official(
    year: int, number: int, dim: int, data: Folder | None
) -> tuple[np.ndarray, np.ndarray]:
    files, parts = SOURCES[f"cec{year}"].files(dim, data), _parts(RECIPES[year][number])

    def first(name: str, *shape: int) -> np.ndarray:
        """One array of this shape for each part."""
        count = len(parts) * int(np.prod(shape))
        return files.numbers(name, count, may_have_more=True).reshape(-1, *shape)

    shifts = first(f"shift_data_{number}.txt", SHIFT_LINE)[:, :dim]
    matrices = first(f"M_{number}_D{dim}.txt", dim, dim)
    # The two suites' files have the same names, so only what else is there shows a mix-up.
    if (year == 2017 and files.has(ONLY_IN_2022)) or (year == 2022 and files.has(ONLY_IN_2017)):
        raise InputError(f"{files.path} has another year's data. {files.source.ways_out}")
    if isinstance(parts[0], Hybrid):
        name = f"shuffle_data_{number}_D{dim}.txt"
        shuffles = first(name, dim).astype(int) - 1
        if (np.sort(shuffles) != np.arange(dim)).any():
            raise InputError(f"{name} in {files.path} is damaged: it holds no permutations.")
        matrices = np.take_along_axis(matrices, shuffles[:, :, None], axis=1)
    return shifts, matrices


def _seeded(year: int, number: int, dim: int, instance: int) -> tuple[np.ndarray, np.ndarray]:
    """Shifts uniform on (-80, 80), and matrices that mix groups of coordinates, as theirs do."""
    parts = _parts(RECIPES[year][number])
    if isinstance(parts[0], Hybrid) and dim % 10:
        raise InputError(f"F{number} is cut into tenths, so dim must be a multiple of 10.")
    # NumPy promises that this generator's numbers never change, which stored studies need.
    random = np.random.RandomState([instance, dim, year, number])
    shifts = random.uniform(-80, 80, (len(parts), dim))
    matrices = np.zeros((len(parts), dim, dim))
    for part, matrix in zip(parts, matrices, strict=True):
        is_hybrid, shuffle = isinstance(part, Hybrid), random.permutation(dim)
        for start, end in _spans(getattr(part, "tenths", GROUP_TENTHS), dim):
            size = end - start
            left, right = (np.linalg.qr(random.normal(size=(size, size)))[0] for _ in range(2))
            stretch = np.linspace(1, 1 if is_hybrid else 2, size)
            rows = np.arange(start, end) if is_hybrid else shuffle[start:end]
            matrix[np.ix_(rows, shuffle[start:end])] = left * stretch @ right
    return shifts, matrices
