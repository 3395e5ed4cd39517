"""What counts as the same code and the same data."""

import numpy as np
import pytest

from jaxswarm.identity.contents import Contents
from jaxswarm.identity.identity import Identity
from jaxswarm.identity.sketch import Sketch


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("size", [1, 50, 200_000])
def test_a_sketch_sees_one_changed_number_but_not_rounding(dtype, size):
    random = np.random.default_rng(size)
    data = (random.normal(size=size) * 10.0 ** random.integers(-20, 20, size)).astype(dtype)

    def is_same(other):
        return Sketch.of("", [data]).is_close(Sketch.of("", [other]))

    assert is_same(np.nextafter(data, np.inf))
    assert is_same(np.nextafter(data, random.choice([-np.inf, np.inf], size).astype(dtype)))
    for factor in 1.01, -1, 2, 0, np.nan:
        changed = data.copy()
        changed[random.integers(size)] *= factor
        assert not is_same(changed)
    assert size == 1 or not is_same(data[::-1])


def defined(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return names["f"]


def difference(old, new):
    first, second = (Identity.of(Contents({"f": defined(source)})) for source in (old, new))
    found = Identity.read(first.record).difference(second)
    return found and found.path


def test_layout_is_no_change():
    packed = "def f(x):\n    if x and x > 1: return 1\n    return 2"
    spread = """def f(x):
        '''A docstring.'''
        if (
            x  # and a comment
            and x > 1
        ):
            pass
            return 1
        return 2"""
    assert difference(packed, spread) is None
    assert difference(packed, packed.replace("and", "or")) == "f"


@pytest.mark.parametrize(
    ("source", "old", "new", "path"),
    [
        ("LIMIT = None\ndef f(x): return LIMIT or x", "None", "3", "f.LIMIT"),
        ("class f:\n    _SCALE = 2", "2", "3", "f._SCALE"),
        ("from collections import deque\nD = deque([1])\nf = lambda: D", "[1]", "[2]", "f.D.0"),
        ("T = [0.5] * 99 + [1.5]\nf = lambda: T", "1.5", "1.6", "f.T"),
    ],
)
def test_data_are_found_wherever_they_are(source, old, new, path):
    assert difference(source, source) is None
    assert difference(source, source.replace(old, new)) == path
