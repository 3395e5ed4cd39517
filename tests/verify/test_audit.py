"""The audit finds planted biases, and no others."""

import jax.numpy as jnp
import pytest

import jaxswarm as js
from jaxswarm.cli import main


class Planted(js.Algorithm):
    """Uniform sampling, with some particles given over to one bias. All share a program."""

    centre: float = 0.0
    axes: float = 0.0
    scale: float = 0.0
    structural: float = 0.0

    def sample(self, memory, state, problem, random):
        box, best, shape = problem.box, state.best_x[None], state.x.shape
        x = box.at(random.uniform("x", shape) ** (1 + self.structural))
        kind, noise = random.uniform("kind", (len(x), 1)), random.normal("noise", shape)
        one = (
            random.integers("axis", (len(x), 1), problem.dim)
            == jnp.arange(problem.dim, dtype="i4")[None]
        )
        x = jnp.where(kind < self.centre, best * 0.8, x)
        x = jnp.where((kind < self.axes) & ~one, best, x)
        return box.clip(jnp.where(kind < self.scale, best + 0.01 * noise, x)), memory


@pytest.mark.slow_but_first
@pytest.mark.parametrize("bias", ["centre", "axes", "scale", "structural"])
def test_a_planted_bias_is_flagged(bias):
    found = js.audit(Planted(**{bias: 0.3}), runs=50, steps=40)
    assert bias in found.flags and f"{bias}: It " in repr(found)
    if bias in ("axes", "structural"):
        assert not found.flags & {"centre", "scale"}


@pytest.mark.slow
def test_an_unbiased_search_is_flagged_in_at_most_one_of_twenty_seeds():
    flags = [js.audit(Planted(), runs=50, steps=40, seed=seed).flags for seed in range(20)]
    assert sum(map(bool, flags)) <= 1


@pytest.mark.guard
def test_the_command_prints_a_verdict_and_draws(tmp_path, capsys):
    assert main(["audit", "pso", "--runs", "20", "--plot", str(tmp_path / "audit.png")]) == 0
    assert "Biases found: axes" in capsys.readouterr().out
    assert (tmp_path / "audit.png").stat().st_size > 10_000
    assert main(["audit", "psoo"]) == 2
