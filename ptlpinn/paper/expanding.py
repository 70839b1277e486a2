"""Solving a problem or a batch by series about one known solution, the *centre*."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from .. import arrays, process
from ..beyond.about import About
from ..beyond.continuation import Expander
from ..beyond.kept import Recent
from ..beyond.parametric import ParameterValues, Parametric
from ..beyond.recipes import Recipe
from ..method.collocation import Collocation
from ..method.series import Series
from ..problems.base import Problem
from ..problems.extras import is_numeric
from ..problems.numbers import Path, entries, shape_of
from .batches import Part, members_at_once
from .centre import head_by_wide_layer, head_of
from .checking import POOR, CheckPoints
from .formulation import Options
from .parameters import Numbers, middle_member, of_members, tensors_of_members, values_of
from .reading import formulate_plainly
from .sweep import Expanded, Reading, SweepCheck

# How large the last terms of a series are, as a share of the solution.
SETTLED = 1e-3  # above this, "auto" solves a member alone
FAR_FROM_SETTLED = 0.1  # above this, a series about any other centre gets a warning
BEFORE_THE_LAST = 0.25  # the weight of that term. It counts, since symmetry may make the last zero
KEPT_SWEEPS = 8

TOO_FAR = (
    "the series diverges, since the solution is too far from the one in `about`. "
    'Use about="auto", or expand about a nearer solution'
)
NOT_FOLLOWED = (
    "the network cannot resolve this solution, which is too fast, too sharp or too sensitive for "
    "the span, or else blows up. Shorten t, or use ptlpinn.solve"
)


class AboutSolver:
    """The counterpart of `BatchSolver`. Its centre suits a problem, or the middle of a batch."""

    def __init__(
        self,
        problem: Problem,
        about: object,
        recipe: Recipe,
        collocation: Collocation,
        order: int,
        check_points: CheckPoints,
    ) -> None:
        self.is_auto = isinstance(about, str) and about == "auto"
        self._collocation = collocation
        self._order = order
        self._check_points = check_points
        self._problem = middle_member(problem)
        self._entries = entries(self._problem, problem.CHECKS)
        self._paths_in = functools.cache(lambda *names: entries(self._problem, names).keys())
        self._sweeps = Recent[Expanded](KEPT_SWEEPS)

        equation = formulate_plainly(self._problem, collocation.interior).parametric(collocation)
        self._expander = Expander(recipe, equation)
        if self.is_auto and recipe.backbone.is_narrow:
            W = head_by_wide_layer(self._problem, recipe, self._expander.basis, collocation)
            self._centre = self._expander.polished(equation, W)
        elif self.is_auto:
            self._centre = self._expander.solved(equation)
        else:
            W = head_of(about, equation.states, self._expander.basis, collocation)
            self._centre = self._expander.about(equation, W)
        self._expander.keep(self._centre)
        make = functools.partial(self._sweep, self._problem, {}, self._about_centre)
        self._unchanged = self._sweeps.get(frozenset(), make)

    def with_options(self, options: Options) -> AboutSolver:
        """The same for another order, which shares each M⁻¹."""
        other = copy.copy(self)
        other._order = options.order
        return other

    def solve(self, problem: Problem, tensors: Numbers) -> list[Part]:
        """The parts that make up a problem's solution."""
        if problem.has_batch_of_functions():
            return self._one_by_one(problem, tensors)
        return self._parts(problem, tensors, 0)

    def fault(self, parts: list[Part]) -> str | None:
        """What is plainly wrong with these parts. A member that was solved alone is estimated."""
        if not self.is_auto:
            are_near = (self._have_settled(part, FAR_FROM_SETTLED).all() for part in parts)
            return None if self._order < 2 or all(are_near) else TOO_FAR
        for part in parts:
            assert isinstance(part.check, SweepCheck)
            is_poor = part.error() > POOR if part.check.is_alone else self._centre_is_poor
            if is_poor:
                return NOT_FOLLOWED
        return None

    def about_itself(self, part: Part, member: Problem, paths: Iterable[Path]) -> Expanded:
        """A member about its own solution, which a part holds, with symbols for these entries."""
        assert isinstance(part.series, Series)
        given = entries(member, member.CHECKS)
        expand = functools.partial(self._expander.polished, W=part.series.total)
        centre = {path: given[path] for path in paths}
        return self._sweep(member, centre, expand)

    @process.cached_property
    def _centre_is_poor(self) -> bool:
        series = Series(self._expander.basis, [self._centre.W])
        return not SweepCheck(self._unchanged.reading, {}, is_alone=True).error(series) <= POOR

    def _one_by_one(self, problem: Problem, tensors: Numbers) -> list[Part]:
        parts = []
        for k in range(problem.members):
            parts += self._parts(problem.take(k), tensors_of_members(problem, tensors, k), k)
        return parts

    def _parts(self, problem: Problem, tensors: Numbers, place: int) -> list[Part]:
        """Those of a batch, or of the one problem that has this place in its own batch."""
        try:
            sweep, values = self._read(problem, tensors)
        except Exception:
            # A function that needs these numbers as numbers may raise anything on symbols. So they
            # are put in as they are, and any fault that is left is the function's own.
            if tensors:
                raise
            if problem.batch:
                return self._one_by_one(problem, tensors)
            sweep = self._sweep(problem, {}, self._about_centre)
            values = {}

        if not problem.batch:
            part = self._part(place, sweep, values)
            may_move = self.is_auto and sweep is not self._unchanged
            if may_move and not self._have_settled(part, SETTLED):
                return [self._alone(problem, tensors, place)]
            return [part]

        parts = []
        size = members_at_once(self._collocation.interior)
        for begin in range(0, problem.members, size):
            members = np.arange(begin, min(begin + size, problem.members))
            parts += self._together(problem, tensors, members, sweep, values)
        return parts

    def _together(
        self,
        problem: Problem,
        tensors: Numbers,
        members: np.ndarray,
        sweep: Expanded,
        values: ParameterValues,
    ) -> list[Part]:
        part = self._part(members, sweep, of_members(values, members))
        if not self.is_auto:
            return [part]
        settled = self._have_settled(part, SETTLED)
        if settled.all():
            return [part]

        # The others are summed again, so that no overflow is left to spoil their gradients.
        parts = []
        if settled.any():
            parts += self._together(problem, tensors, members[settled], sweep, values)
        for k in members[~settled].tolist():
            parts.append(self._alone(problem.take(k), tensors_of_members(problem, tensors, k), k))
        return parts

    def _alone(self, member: Problem, tensors: Numbers, place: int) -> Part:
        """A member that is expanded again, from the centre, until it is about its own solution."""
        known = None if self._centre_is_poor else self._centre
        expand = functools.partial(self._expander.solved, known=known)
        centre = arrays.detached(tensors)
        sweep = self._sweep(member, centre, expand)
        return self._part(place, sweep, values_of(tensors, centre), is_alone=True)

    def _part(
        self,
        members: int | np.ndarray,
        sweep: Expanded,
        values: ParameterValues,
        is_alone: bool = False,
    ) -> Part:
        series = sweep.about.series(values, self._order)
        if isinstance(members, np.ndarray):
            series = series.for_members(len(members))
        check = SweepCheck(sweep.reading, values, is_alone)
        return Part(members, series, sweep.reading.formulation.user_states, 0.0, check)

    def _read(self, problem: Problem, tensors: Numbers) -> tuple[Expanded, ParameterValues]:
        """The sweep that a problem belongs to, and its own values of the parameters."""
        own = vars(self._problem)
        changed = [name for name in problem.CHECKS if vars(problem).get(name) is not own.get(name)]
        given = entries(problem, changed)
        first = entries(problem.take(0), changed) if problem.batch else given
        is_alike = given.keys() == self._paths_in(*changed)

        numbers = dict(tensors)
        centre = {path: self._entries[path] for path in tensors.keys() - given.keys()}
        for path, value in given.items():
            at_centre = self._entries.get(path)
            if value is at_centre and path not in tensors:
                continue
            if not is_numeric(value):
                is_alike = False
                continue
            if not is_numeric(at_centre) or shape_of(at_centre) != shape_of(first[path]):
                is_alike = False
                at_centre = first[path]
            if path in tensors or not _are_equal(value, at_centre):
                numbers.setdefault(path, np.array(value, float))
                centre[path] = at_centre

        make = functools.partial(self._sweep, problem, centre, self._about_centre)
        key = frozenset(centre)
        sweep = self._sweeps.get(key, make, Expanded.is_current) if is_alike else make()
        if tensors:
            model = next(iter(tensors.values()))
            numbers = {path: arrays.like(model, array) for path, array in numbers.items()}
        return sweep, values_of(numbers, centre)

    def _sweep(
        self, problem: Problem, centre: Mapping[Path, object], expand: Callable[[Parametric], About]
    ) -> Expanded:
        reading = Reading(problem, centre, self._collocation, self._check_points)
        return Expanded(reading, expand(reading.formulation.parametric(self._collocation)))

    def _about_centre(self, equation: Parametric) -> About:
        return self._expander.about(equation, self._centre.W)

    def _have_settled(self, part: Part, share: float) -> np.ndarray:
        """Whether, in every state of each member, the last terms are below a share of the first."""
        assert isinstance(part.series, Series)
        heads = part.series.heads
        if len(heads) == 1:
            return np.zeros(heads[0].shape[:-1], bool)
        compared = [heads[0] + heads[1], heads[-1], heads[-2 if len(heads) > 3 else -1]]
        terms = arrays.detached(arrays.side_by_side(compared, part.series.total.shape))
        first, last, before = self._expander.sizes(terms)
        return (np.maximum(last, BEFORE_THE_LAST * before) <= share * first).all(axis=-1)


def _are_equal(value: object, other: object) -> bool:
    if isinstance(value, np.ndarray):
        return np.array_equal(value, np.asarray(other))
    return bool(value == other)
