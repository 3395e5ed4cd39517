"""Check the BBOB functions that studies use against those of `ioh`, on ioh's own instances.

Usage: python experiments/quality/check_bbobax.py     (needs the extra `bench`)
COCO's rotations are rebuilt from its random generator and put into bbobax's functions.
"""

import ioh
import jax
import numpy as np

import jaxswarm as js

OWN_PEAKS = (21, 22)  # bbobax lays these out itself, so only their statistics can match


def uniform(count: int, seed: int) -> np.ndarray:
    """Park and Miller's generator with a Bays-Durham shuffle of 32, as COCO seeds it."""
    stream = [seed]
    for _ in range(40 + count):
        stream.append(stream[-1] * 16807 % 2147483647)
    table, numbers = stream[40:8:-1], [stream[40]]
    for fresh in stream[41:]:
        at = numbers[-1] // 67108865
        numbers.append(table[at])
        table[at] = fresh
    return np.array(numbers[1:]) / 2147483647


def rotation(dim: int, seed: int) -> np.ndarray:
    size, angle = uniform(2 * dim * dim, seed).reshape(2, dim, dim)
    q, r = np.linalg.qr((np.sqrt(-2 * np.log(size)) * np.cos(2 * np.pi * angle)).T)
    return q * np.sign(np.diag(r))


def difference(number: int, dim: int, instance: int, points: np.ndarray) -> float:
    """The largest relative difference. Functions differ in which rotation they apply first."""
    theirs, ours = ioh.get_problem(number, instance, dim), js.benchmarks.bbob(number, dim).fun
    expected = np.array(theirs(points)) - theirs.optimum.y
    seed = {4: 3, 18: 17}.get(number, number) + 10_000 * instance
    a, b = rotation(dim, seed), rotation(dim, seed + 1_000_000)
    errors = []
    for r, q in ((a, b), (b, a)):
        fun = ours.replace(instance=ours.instance.replace(x_opt=theirs.optimum.x, r=r, q=q))
        errors.append(np.abs(values(fun, points) / expected - 1).max())
    return min(errors)


def quartile_ratio(number: int, dim: int, points: np.ndarray) -> float:
    """The largest ratio of the two packages' quartiles, over twenty instances of each."""
    problems = [ioh.get_problem(number, instance, dim) for instance in range(1, 21)]
    theirs = [np.array(problem(points)) - problem.optimum.y for problem in problems]
    ours = [values(js.benchmarks.bbob(number, dim, seed).fun, points) for seed in range(1, 21)]
    quartiles = np.log([np.percentile(side, [25, 50, 75]) for side in (ours, theirs)])
    return float(np.exp(np.abs(np.diff(quartiles, axis=0)).max()))


@jax.jit
def values(fun: object, points: np.ndarray) -> jax.Array:
    return jax.vmap(fun)(points)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    dim = 10
    points = np.random.default_rng(0).uniform(-5, 5, (200, dim))
    for number in range(1, 25):
        if number in OWN_PEAKS:
            print(f"f{number}: quartiles within {quartile_ratio(number, dim, points) - 1:.1%}")
        else:
            worst = max(difference(number, dim, instance, points) for instance in (1, 2, 3))
            print(f"f{number}: relative difference up to {worst:.1e}")
