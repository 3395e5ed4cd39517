"""An algorithm's programs, which serve all objectives of a shape. Python calls them in turn."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.stages import Wrapped

from jaxswarm.base.cache.programs import KeptProgram
from jaxswarm.base.pytree import PyTree
from jaxswarm.base.tracing.hints import hoisted, materialize
from jaxswarm.base.tracing.loops import settled
from jaxswarm.base.tracing.operations import may_have_effects
from jaxswarm.core.info import Info
from jaxswarm.core.step import Step
from jaxswarm.engine import loop
from jaxswarm.engine.accelerator import passes
from jaxswarm.engine.layout import Layout
from jaxswarm.engine.loop import RunSpec, RunState
from jaxswarm.engine.program_key import ProgramKey
from jaxswarm.engine.sharing.vectors import Flattening, Vectors
from jaxswarm.evaluation.pure import Points, Values


class SideEffectsError(Exception):
    """An algorithm prints or calls back, so it must be compiled with its objective."""


class Waiting(NamedTuple):
    """Runs between two calls."""

    run: RunState
    record: Info  # of `run`, if one was ordered


class Turn(NamedTuple):
    waiting: Vectors
    points: Points  # whose values the next turn needs
    # These two, if a record was ordered:
    whole: Vectors  # the runs after their last whole step
    record: Vectors


class AlgorithmPrograms:
    """Each takes the runs' `RunSpec` first, flattened. `key` is bare."""

    def __init__(self, key: ProgramKey, layout: Layout) -> None:
        self._key, self._layout = key, layout
        state = key.blank(layout.width)
        self._no_record = jax.tree.map(lambda records: records[:, 0], state.records)
        self.spec = Flattening(key.stacked(layout.width))
        self.waiting = Flattening(self.at_rest(state.run))

        cost, limits = state.run.state.cost, key.shapes.problem.told_limits
        self.no_values = Values(cost)
        if limits is not None:
            each_constraint: PyTree = np.zeros((*cost.shape, limits.shape[1]), cost.dtype)
            self.no_values = Values(cost, cost, each_constraint)
        self.no_values = self.no_values._replace(objectives=state.run.state.objectives)

        choices = itertools.product([False, True], repeat=2)
        self._orders = {flags: jax.device_put(np.array(flags)) for flags in choices}

        # The small ones are compiled while the large one is traced.
        spec, waiting, keys = self.spec.shapes, self.waiting.shapes, state.run.state.key
        self.first_points = self._program(self._first_points, spec, keys)
        self.start = self._program(self._start, spec, keys, self.no_values)
        self.summary = self._program(self._summary, spec, waiting)
        self.step = self._program(self._step, spec, waiting, self.no_values, np.zeros(2, bool))

    def at_rest(self, run: RunState) -> Waiting:
        return Waiting(run, self._no_record)

    def turn(
        self, spec: Vectors, waiting: Vectors, values: Values, has_values: bool, records: bool
    ) -> Turn:
        """Finish the step that these values are for, if it `has_values`, and propose the next."""
        raise NotImplementedError

    def records_on_host(self, stacked: Vectors) -> Info:
        """Of the `record` of several turns."""
        return self.waiting.to_host(stacked, lambda waiting: waiting.record)

    def _program(self, function: Callable[..., PyTree], *examples: PyTree) -> KeptProgram:
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), examples)
        source = type(self), function.__name__, self._key
        return self._layout.program(_pure(function), shapes, source).compiling_ahead()

    def _first_points(self, spec: Vectors, keys: jax.Array) -> Points:
        def of_run(spec: RunSpec, key: jax.Array) -> Points:
            return Points.of(passes.first_request(spec, loop.start(spec, key).state))

        return self._key.each(of_run, self.spec.unflatten(spec), keys)

    def _start(self, spec: Vectors, keys: jax.Array, values: Values) -> Vectors:
        """The runs, with these values of their starting positions."""

        def of_run(spec: RunSpec, key: jax.Array, values: Values) -> RunState:
            return passes.with_first_values(spec, loop.start(spec, key).state, values)

        run = self._key.each(of_run, self.spec.unflatten(spec), keys, values)
        return self.waiting.flatten(self.at_rest(materialize(run)))

    def _step(
        self, flat_spec: Vectors, flat: Vectors, values: Values, orders: jax.Array
    ) -> tuple[Vectors, Points]:
        raise NotImplementedError

    def _record(self, spec: RunSpec, run: RunState) -> Info:
        return self._key.each(functools.partial(loop.record, fields=self._key.fields), spec, run)

    def _summary(self, spec: Vectors, flat: Vectors) -> Info:
        def of_run(spec: RunSpec, run: RunState) -> Info:
            return loop.summary(spec, loop.closed(spec, run))

        return self._key.each(of_run, self.spec.unflatten(spec), self.waiting.unflatten(flat).run)


class _Passes(NamedTuple):
    left: jax.Array
    before: RunState  # the last pass
    after: RunState
    points: Points  # that it asked for


class CpuPrograms(AlgorithmPrograms):
    """They are to round as a joined program does, and XLA's rounding depends on what it merges.

    So it gets the very loop that it gets there, with only the values filled in. Each step is thus
    taken twice: first with stale values, to find its points, and then with the values of those.
    """

    def turn(
        self, spec: Vectors, waiting: Vectors, values: Values, has_values: bool, records: bool
    ) -> Turn:
        orders = self._orders[has_values, records]
        waiting, points = self.step.compiled()(spec, waiting, values, orders)
        return Turn(waiting, points, waiting, waiting)

    def _step(
        self, flat_spec: Vectors, flat: Vectors, values: Values, orders: jax.Array
    ) -> tuple[Vectors, Points]:
        spec, run = self.spec.unflatten(flat_spec), self.waiting.unflatten(flat).run
        has_values, records = orders
        step = jax.jit(hoisted(functools.partial(self._key.each, _stepped, spec), run, values))

        def one_pass(now: _Passes) -> _Passes:
            return _Passes(now.left - 1, now.after, *step(now.after, values))

        no_points = jax.tree.map(jnp.zeros_like, step.eval_shape(run, values)[1])
        first = _Passes(1 + has_values.astype(jnp.int32), run, run, no_points)
        _, run, _, points = lax.while_loop(lambda now: now.left > 0, one_pass, first)
        record = lax.cond(records, lambda: self._record(spec, run), lambda: self._no_record)
        return self.waiting.flatten(Waiting(run, record)), points


class AcceleratorPrograms(AlgorithmPrograms):
    """A call is one pass of an accelerator's loop, with no branch for the host to wait for."""

    def __init__(self, key: ProgramKey, layout: Layout) -> None:
        super().__init__(key, layout)
        self._records = Flattening(self._no_record)
        self._measure = self._program(self._measured, self.spec.shapes, self.waiting.shapes)

    def records_on_host(self, stacked: Vectors) -> Info:
        return self._records.to_host(stacked, lambda record: record)

    def turn(
        self, spec: Vectors, waiting: Vectors, values: Values, has_values: bool, records: bool
    ) -> Turn:
        take_pass, record = self.step.compiled(), waiting
        if records:
            waiting, _ = take_pass(spec, waiting, values, self._orders[has_values, False])
            record, has_values = self._measure.compiled()(spec, waiting), False
        moved, points = take_pass(spec, waiting, values, self._orders[has_values, True])
        return Turn(moved, points, waiting, record)

    def _step(
        self, flat_spec: Vectors, flat: Vectors, values: Values, orders: jax.Array
    ) -> tuple[Vectors, Points]:
        spec, run = self.spec.unflatten(flat_spec), self.waiting.unflatten(flat).run
        finishes, begins = orders
        run = self._key.each(
            passes.finish, spec, passes.Moved(run, finishes & run.is_running, values)
        )
        run, random = settled((run, jax.vmap(lambda state: state.random)(run.state)))
        run, request = self._key.each(passes.begin, spec, run, random, begins & run.is_running)
        return self.waiting.flatten(self.at_rest(run)), Points(request.points, request.keys)

    def _measured(self, spec: Vectors, flat: Vectors) -> Vectors:
        run = self.waiting.unflatten(flat).run
        return self._records.flatten(self._record(self.spec.unflatten(spec), run))


def _pure(function: Callable[..., PyTree]) -> Wrapped:
    """Jitted. An algorithm that prints or calls back would show that its work is done twice."""
    jitted = jax.jit(function)

    @functools.wraps(function)
    def checked(*arguments: PyTree) -> PyTree:
        if may_have_effects(jitted, *arguments):
            raise SideEffectsError
        return jitted(*arguments)

    return jax.jit(checked)


def _stepped(spec: RunSpec, run: RunState, values: Values) -> tuple[RunState, Points]:
    step = Step(spec.algorithm, spec.problem, run.state)
    proposal = step.propose(run.state, materialize(run.state.random))
    state = step.end(step.accept(proposal, values))
    return loop.after_step(spec, run, state), Points.of(proposal.request)
