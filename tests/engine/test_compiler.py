"""Our compiler options against the default compiler, and whole searches against NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import USUAL, bowl, one_warning
from operations import arguments, operations

import jaxswarm as js
from jaxswarm.base.mappings import drop_programs
from jaxswarm.engine.layout import Layout, choose_layout
from jaxswarm.engine.sharing import apart

# Shorter than any vector, with a rest after the widest, and a long multiple of it.
SHAPES = [(3, 1), (20, 25), (4, 512)]


@pytest.fixture(autouse=True)
def as_users_have_it(usual_compiler):
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def in_own_loops(function, rows):
    """Alone, and fused with a sum over the coordinates, as in an objective."""
    alone = jax.tree.leaves(function(*rows))
    terms = jax.tree.leaves(function(*jax.lax.optimization_barrier(rows)))
    return alone, [
        jnp.sum(jnp.where(abs(t) < 1e3, abs(t), 0).astype(float) ** 2, -1) for t in terms
    ]


def assert_options_keep_values(function, kinds, bits):
    with jax.enable_x64(bits == 64):
        inputs = [arguments(kinds, shape, bits) for shape in SHAPES]
        is_long = len(jax.jit(function).lower(*inputs[0]).as_text()) > 6000
        # The long ones are made of the others, and take seconds to compile for each shape.
        each = (lambda rows: function(*rows)) if is_long else (lambda r: in_own_loops(function, r))
        inputs = inputs[:2] if is_long else inputs
        lowered = jax.jit(lambda inputs: list(map(each, inputs))).lower(inputs)
        ours = lowered.compile(choose_layout(1, 1).compiler_options(lowered))(inputs)
        default = lowered.compile(USUAL)(inputs)
    tolerance = 1000 * np.finfo(f"float{bits}").eps
    for got, wanted in zip(jax.tree.leaves(ours), jax.tree.leaves(default), strict=True):
        np.testing.assert_allclose(got, wanted, tolerance, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.parametrize("name", list(operations()))
def test_tuned_compiler_keep_the_values_of_every_operation(name, bits):
    assert_options_keep_values(*operations()[name], bits)


def test_the_operations_are_all_found():
    names = {name.split(".")[-1].split()[0] for name in operations()}
    assert len(names) > 140 and {"atan", "reduce_sum", "cumprod", "argmin", "hyp1f1"} <= names


@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.parametrize(
    "function",
    [jnp.arctan, lambda x: jnp.arctan2(x, 1.0), lambda x: jnp.log(1 + 1j * x).imag],
    ids=["arctan", "arctan2", "complex"],
)
def test_arctan_is_right_in_every_guise(function, bits):
    assert_options_keep_values(function, "f", bits)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_fit_with_arctan_needs_no_fallback(dtype):
    t = np.linspace(0, 4, 25)
    y = 2 * np.arctan(0.7 * t)
    fit = js.minimize(lambda p: bowl(p[0] * jnp.arctan(p[1] * t), y), [(0, 5)] * 2, dtype=dtype)
    assert fit.x == pytest.approx([2, 0.7], abs=1e-4)


UNARY = [
    *("sin", "cos", "tanh", "arctan", "arcsinh", "abs", "square", "negative", "cumsum", "sort"),
    lambda xp, a: xp.exp(-a * a),
    lambda xp, a: xp.log1p(a * a),
    lambda xp, a: xp.sqrt(1 + a * a),
    lambda xp, a: xp.arccos(xp.tanh(a) / 2),
    lambda xp, a: xp.tan(xp.sin(a)),
    lambda xp, a: xp.cosh(xp.cos(a)) ** 1.5,
    lambda xp, a: xp.expm1(xp.clip(a, -1, 1)),
]
BINARY = [
    *("add", "subtract", "multiply", "maximum", "minimum", "hypot", "logaddexp"),
    lambda xp, a, b: xp.arctan2(a, 1 + b * b),
    lambda xp, a, b: a / (2 + xp.cos(b)),
    lambda xp, a, b: xp.where(a < b, a, (a + b) / 2),
]
REDUCTIONS = ["sum", "mean", "max", "std", lambda xp, a: xp.prod(xp.cos(a / 8))]


def random_expression(random, dim, size, depth):
    """A function of (numpy or jax.numpy, x), with `size` continuous values."""

    def call(choices, *operands):
        chosen = choices[random.integers(len(choices))]
        if isinstance(chosen, str):
            return lambda xp, x: getattr(xp, chosen)(*(o(xp, x) for o in operands))
        return lambda xp, x: chosen(xp, *(o(xp, x) for o in operands))

    def grow(depth):
        if depth == 0:
            mixing, data = random.normal(size=(size, dim)) / dim, random.normal(size=size)
            scale, at = float(random.normal()), random.integers(dim)
            leaves = [lambda xp, x: mixing @ x + data, lambda xp, x: scale * x[at] * data]
            return leaves[random.integers(2)]
        if random.random() < 0.6:
            return call(UNARY, grow(depth - 1))
        return call(BINARY, grow(depth - 1), grow(depth - 1))

    return call(REDUCTIONS, grow(depth))


@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 2)) for seed in range(30)],
)
def test_every_runs_value_is_numpys_value_at_its_point(seed):
    """With the check off, so that it is the tuned program that is right."""
    random = np.random.default_rng(seed)
    dim, size, runs = random.integers(1, 20), random.choice([3, 25, 64]), random.integers(1, 12)
    terms = [random_expression(random, dim, size, depth=4) for _ in range(3)]
    dtype, tolerance = [("float32", 1e-4), ("float64", 1e-11)][seed % 2]
    result = js.minimize(
        lambda x: sum(term(jnp, x) for term in terms),
        (-2, 2),
        dim,
        algorithm=["pso", "apso", "ga"][seed % 3],
        runs=runs,
        steps=30,
        dtype=dtype,
        check=False,
    )
    expected = [sum(term(np, x) for term in terms) for x in result.runs.x.astype(float)]
    np.testing.assert_allclose(result.runs.fun, expected, tolerance, tolerance)


@pytest.fixture(params=["apart", "joined"])
def faulty_options(monkeypatch, request):
    """A stand-in for a miscompilation: tuned programs misread an argument of seven numbers."""
    right = Layout.program

    def wrong(layout, jitted, shapes, source):
        misread = lambda a: a + 1 if layout.tuned_compiler and a.shape == (7,) else a  # noqa: E731
        faulty = jax.jit(lambda *given: jitted(*jax.tree.map(misread, given)))
        return right(layout, faulty, shapes, source)

    monkeypatch.setattr(Layout, "program", wrong)
    if request.param == "joined":
        monkeypatch.setattr(apart, "MOST_BYTES", 0)
    yield {"bounds": (-5, 5), "dim": 2, "args": (np.ones(7),)}
    drop_programs()


def off_centre(x, centres):
    return bowl(x, centres.mean())


@pytest.mark.slow
def test_a_miscompiled_program_is_replaced(faulty_options):
    def solve(**options):
        return js.minimize(off_centre, algorithm="pso", steps=100, **faulty_options, **options).x

    assert solve(check=False) == pytest.approx([2, 2], abs=1e-2)
    with one_warning("compiler options change .* the default compiler is used"):
        assert solve() == pytest.approx([1, 1], abs=1e-2)


@pytest.mark.slow_but_first
def test_also_in_a_study(faulty_options):
    study = js.Study([{"function": off_centre, **faulty_options}], ["pso"], runs=6, steps=100)
    with one_warning("the default compiler is used"):
        table = study.run(batch_size=2)
    np.testing.assert_allclose(np.stack(table["x"]), np.ones((6, 2)), atol=1e-2)
