"""Each kind of PDE on an interval, in the paper's symbols."""

from __future__ import annotations

import numpy as np

from ..beyond.conditioning import check_size
from ..beyond.linearise import Parts, split_by_degree
from ..expressions.comparison import Place
from ..expressions.graph import Rows
from ..expressions.recording import Recording
from ..expressions.sampling import sample_in_space
from ..method.collocation import Collocation
from ..method.equation import Constraint, Operator, Points
from ..problems.base import Signal
from ..problems.heat_and_wave import FisherKPP, Wave
from ..problems.pde import PDE
from .ends import boundary_constraints
from .formulation import Formulation, UserStates


class HeatOrWaveFormulation(Formulation):
    """u_t - D u_xx, or u_tt - c² u_xx, with the value of u at each end."""

    def __init__(self, problem: FisherKPP | Wave, points: Points) -> None:
        super().__init__(problem, problem.epsilon, UserStates(()))
        self._problem = problem
        one = np.ones((1, 1))
        if isinstance(problem, Wave):
            self._D = Operator({"tt": one, "xx": -(problem.speed**2) * one})
        else:
            self._D = Operator({"t": one, "xx": -problem.diffusion * one})
        self._N = self._of_first_state(problem.nonlinearity, 0, points)

    def parts(self, points: Points) -> Parts:
        F = {}
        if self._problem.forcing is not None:
            x = points.coordinates["x"]
            t = points.coordinates["t"]
            F[0] = sample_in_space("forcing", self._problem.forcing, x, t)[0]
        return Parts(self._D, self._N, F)

    def initial(self, points: Points) -> Rows:
        rows = {0: _profile("initial", self._problem.initial, points, fields=1)[0]}
        if isinstance(self._problem, Wave):
            rows[1] = _profile("velocity", self._problem.velocity, points, fields=1)[0]
        return rows

    def ends(self, collocation: Collocation) -> list[Constraint]:
        derivatives = [(0, "xx"), *self._N.states]
        return boundary_constraints(self._problem.boundary, derivatives, 1, collocation)


class PDEFormulation(Formulation):
    """u_t = rhs(t, x, u, *args), for one field or several."""

    def __init__(self, problem: PDE, points: Points) -> None:
        self._problem = problem
        first = problem.take(0).initial
        x = np.unique(points.coordinates["x"])
        self._start = sample_in_space("initial", first, x, rows=None).mean(axis=1)
        check_size(len(self._start), points)
        shape = np.shape(first(x[0])) if callable(first) else ()  # type: ignore[call-overload]
        super().__init__(problem, 1.0, UserStates(shape))
        rhs = problem.rhs
        args = problem.extra_values

        def call(place: Place, fields: np.ndarray) -> object:
            u = fields if shape else fields[0]
            return rhs(place["t"], place["x"], u, *args)

        self.recording = self._slopes = Recording("rhs", call, self._start, points.coordinates)

    def parts(self, points: Points) -> Parts:
        slopes = self._slopes.graph_at(points.coordinates)
        return split_by_degree(slopes, self._start, points)

    def initial(self, points: Points) -> Rows:
        return dict(enumerate(_profile("initial", self._problem.initial, points, fields=None)))

    def ends(self, collocation: Collocation) -> list[Constraint]:
        (given,) = self._problem.ends()
        return boundary_constraints(given, self._slopes.graph.states, len(self._start), collocation)


def _profile(name: str, given: Signal, points: Points, fields: int | None) -> np.ndarray:
    """An initial profile as (fields, points), or a batch of them as (fields, members, points)."""
    x = points.coordinates["x"]
    if not isinstance(given, np.ndarray):
        return sample_in_space(name, given, x, rows=fields)
    profiles = [sample_in_space(name, member, x, rows=fields) for member in given]
    if len({len(profile) for profile in profiles}) > 1:
        raise ValueError("the members of a batch must have the same number of fields")
    return np.stack(profiles, axis=1)
