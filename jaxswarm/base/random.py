"""Random numbers as a pure function of key, step, name and position.

Threefry, JAX's generator, would take most of a step's time on a CPU. The default is a keyed
counter hash, which the compiler fuses into the velocity update.
"""

import contextlib
import contextvars
import math
import zlib
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxswarm.base.elementary import sin_pi_near_zero
from jaxswarm.base.pytree import Pytree, static
from jaxswarm.base.sorting import order
from jaxswarm.base.tracing.hints import materialize

GENERATORS = ("hash", "jax")

_GOLDEN = np.uint32(0x9E3779B9)
# Multipliers of a low-bias 32-bit mixer, from the Hash Prospector project.
_FIRST, _SECOND = np.uint32(0x21F0AAAD), np.uint32(0x735A2D97)

_listener: contextvars.ContextVar[Callable[["Random", str], None]] = contextvars.ContextVar(
    "listener", default=lambda random, name: None
)


@contextlib.contextmanager
def usual_generator() -> Iterator[None]:
    """`jax.random` as it is by default, so that a seed means the same under any JAX settings."""
    with jax.default_prng_impl("threefry2x32"), jax.threefry_partitionable(True):
        yield


@contextlib.contextmanager
def listening(listen: Callable[["Random", str], None]) -> Iterator[None]:
    """For `js.check`: each draw that is traced meanwhile is reported, with its name."""
    token = _listener.set(listen)
    try:
        yield
    finally:
        _listener.reset(token)


def split(key: jax.Array, count: int) -> jax.Array:
    with usual_generator():
        return jax.random.split(key, count)


class Random(Pytree):
    """A source of named draws: the same name gives the same numbers, other names independent ones.

    The first axis of a draw counts particles, so a particle gets the same numbers whether it
    moves alone or with the whole swarm.
    """

    key: jax.Array  # two uint32 words
    generator: str = static()
    dtype: np.dtype = static()
    first_row: ArrayLike = 0

    def fork(self, index: ArrayLike) -> "Random":
        """An independent source for each integer."""
        index = jnp.asarray(index).astype(jnp.uint32)
        if self.generator == "jax":
            return self.replace(key=jax.random.key_data(self._jax_key(index)))
        low = _mix(_mix(index + self.key[0]) ^ self.key[1])
        return self.replace(key=jnp.stack([_mix(low + self.key[0]), low]))

    def noise(self, group: ArrayLike) -> jax.Array:
        """The words from which a noisy objective gets its keys, for this group of particles."""
        return self.fork(_salt("noise")).fork(group).key

    def uniform(self, name: str, shape: tuple[int, ...]) -> jax.Array:
        """Uniform numbers strictly between 0 and 1."""
        return _to_unit(self._bits(name, shape), self.dtype)

    def normal(self, name: str, shape: tuple[int, ...]) -> jax.Array:
        """Standard normal numbers, resolved to 23 bits (tails to 5.7) in either precision."""
        single = np.dtype(np.float32)
        size, turn = (_to_unit(self._flat_bits(name + p, shape), single) for p in ("", " angle"))
        # Box and Muller's method, with an angle that needs no range reduction.
        normal = jnp.sqrt(-2 * jnp.log(size)) * sin_pi_near_zero(turn - 0.5)
        return materialize(normal).reshape(shape).astype(self.dtype)

    def laplace(self, name: str, shape: tuple[int, ...]) -> jax.Array:
        """Numbers of either sign whose size is exponential with mean 1, resolved to 23 bits."""
        centred = _to_unit(self._flat_bits(name, shape), np.dtype(np.float32)) - 0.5
        size = -jnp.log(2 * jnp.abs(centred))
        return materialize(jnp.where(centred < 0, -size, size)).reshape(shape).astype(self.dtype)

    def integers(self, name: str, shape: tuple[int, ...], stop: ArrayLike) -> jax.Array:
        """Whole numbers from 0 up to, but not including, `stop`."""
        stop = np.uint32(stop) if isinstance(stop, int) else jnp.asarray(stop).astype(np.uint32)
        return (self._bits(name, shape) % stop).astype(jnp.int32)

    def permutation(self, name: str, count: int) -> jax.Array:
        """The numbers from 0 to `count` - 1, shuffled."""
        return order(materialize(self._bits(name, (count,))))

    def _bits(self, name: str, shape: tuple[int, ...]) -> jax.Array:
        _listener.get()(self, name)
        salt, columns = _salt(name), math.prod(shape[1:])
        rows = lax.iota(np.uint32, shape[0] if shape else 1) + self._first_row
        if self.generator == "jax":
            keys = jax.vmap(jax.random.fold_in, (None, 0))(self._jax_key(salt), rows)
            with usual_generator():
                bits = jax.vmap(lambda key: jax.random.bits(key, (columns,), np.uint32))(keys)
            return bits.reshape(shape)
        counter = rows[:, None] * np.uint32(columns) + lax.iota(np.uint32, columns)[None]
        return self._hashed(counter, salt).reshape(shape)

    def _flat_bits(self, name: str, shape: tuple[int, ...]) -> jax.Array:
        """The same bits as one vector: one long loop vectorises better than one for each row."""
        if self.generator == "jax":
            return self._bits(name, shape).ravel()
        _listener.get()(self, name)
        first = self._first_row * np.uint32(math.prod(shape[1:]))
        return self._hashed(first + lax.iota(np.uint32, math.prod(shape)), _salt(name))

    def _hashed(self, counter: jax.Array, salt: np.uint32) -> jax.Array:
        # A Weyl sequence through the mixer. The second key word enters halfway, so that two
        # draws whose sequences overlap still differ. The last shift would only touch low bits.
        h = counter * _GOLDEN + _mix(self.key[0] + salt)
        h = (h ^ (h >> 16)) * _FIRST
        return (h ^ (h >> 15) ^ _mix(self.key[1] ^ salt)) * _SECOND

    @property
    def _first_row(self) -> jax.Array:
        return jnp.asarray(self.first_row).astype(jnp.uint32)

    def _jax_key(self, index: ArrayLike) -> jax.Array:
        return jax.random.fold_in(jax.random.wrap_key_data(self.key, impl="threefry2x32"), index)


def _salt(name: str) -> np.uint32:
    return np.uint32(zlib.crc32(name.encode()))


def _mix(h: jax.Array) -> jax.Array:
    h = (h ^ (h >> 16)) * _FIRST
    h = (h ^ (h >> 15)) * _SECOND
    return h ^ (h >> 15)


def _to_unit(bits: jax.Array, dtype: np.dtype) -> jax.Array:
    # Signed integers convert to floats in one instruction. Every operation here is exact.
    signed = lax.bitcast_convert_type(bits, np.int32)
    if dtype == np.float64:
        return signed.astype(dtype) * 2.0**-32 + (0.5 + 2.0**-33)
    return ((signed >> 9).astype(dtype) + 0.5) * 2.0**-23 + 0.5
