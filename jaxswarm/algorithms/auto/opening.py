"""The search with which `auto` opens a run. Which one that is depends on the problem."""

from typing import ClassVar

from jaxswarm.algorithms.auto import third_edition
from jaxswarm.algorithms.auto.noise.probes import ProbingSearch
from jaxswarm.algorithms.auto.search import Search
from jaxswarm.problem.problem import Problem


class Opening(third_edition.Opening):
    """Under noise, it also probes integers and choices."""

    edition: ClassVar[int] = 4

    def in_edition(self, edition: int) -> Search | None:
        if edition >= self.edition:
            return self
        # Not by its constructor, whose checks a traced number would not pass.
        return third_edition.Opening().replace(**vars(self)).in_edition(edition)

    def for_problem(self, problem: Problem) -> Search | None:
        if problem.noisy and (problem.has_integers or problem.categories):
            return ProbingSearch()
        return super().for_problem(problem)
