"""Problems of one shape as a single one, so that they can share an algorithm's program."""

import dataclasses
from typing import Self

import jax
from jax import lax

from jaxswarm.base.pytree import PyTree, static
from jaxswarm.problem.objective.bare import BareProblem
from jaxswarm.problem.objective.traced import TracedProblem
from jaxswarm.problem.problem import Problem


class SuiteProblem(BareProblem):
    """Several cases, and which runs of a `vmap` have which.

    Either all runs have the case that `chosen` names, or the cases lie side by side. Then case k
    has the next `widths[k]` runs, and only the loop outside the `vmap` can evaluate them.
    """

    cases: tuple[TracedProblem, ...]
    chosen: jax.Array | None
    widths: tuple[int, ...] = static()

    @classmethod
    def of_cases(
        cls, bare: Problem, cases: tuple[PyTree, ...], chosen: PyTree, widths: tuple[int, ...]
    ) -> Self:
        """`bare` has the runs' boxes. The leaves may be anything, such as shapes."""
        fields = {field.name: getattr(bare, field.name) for field in dataclasses.fields(Problem)}
        fields |= {"hidden_fun": (), "vectorized": cases[0].vectorized}
        return cls(**fields, cases=cases, chosen=chosen, widths=widths)

    @jax.jit
    def evaluate(self, x: jax.Array, keys: jax.Array | None = None) -> jax.Array:  # type: ignore[override]
        return lax.switch(self.chosen, [case.evaluate for case in self.cases], x, keys)

    @jax.jit
    def evaluate_constraints(
        self, x: jax.Array, keys: jax.Array | None = None
    ) -> tuple[jax.Array, jax.Array]:
        return lax.switch(self.chosen, [case.evaluate_constraints for case in self.cases], x, keys)

    def _limits(self) -> jax.Array:
        return lax.switch(self.chosen, [case._limits for case in self.cases])
