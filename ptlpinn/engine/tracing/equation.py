"""The one value that a problem hands to the solver: its equation.

An ODE is y' = f(t, y), and for the methods on one window it is also split as

    u' + B u = F(t) + g(t, u),    with u = y - origin and g = -εN.

B is a matrix, and f, F and g are nodes of one graph. Time always runs forwards here.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ... import process
from ..grid import Grid
from . import operations as op
from .calling import Fixed
from .graph import TIME, ZERO, Graph
from .program import Program, assemble
from .symbols import Symbol
from .trace import Trace, Unknown, trace

Value = TypeVar("Value")
NO_KNOTS = np.zeros(0)


class Event(NamedTuple):
    """A function g(t, y) whose zeros are wanted, as in SciPy."""

    function: Callable[..., object]
    direction: float
    limit: int  # how many zeros end the solve; 0 if none do


class Request(NamedTuple):
    """What the solver tells a problem, when it asks for its equation."""

    t0: float = 0.0  # as the user gave it
    backward: bool = False  # whether the user's time is minus ours
    split: bool = True  # whether B, F and g are needed
    events: tuple[Event, ...] = ()
    symbolic: tuple[str, ...] = ()  # fields that must be parameters, to differentiate by them
    obstacles: tuple[tuple[str, str], ...] = ()  # functions that must run in Python, and why


class Events(NamedTuple):
    """The nodes that hold the sign of each event function, and the events' settings."""

    nodes: np.ndarray = np.zeros(0, np.int64)
    directions: np.ndarray = np.zeros(0)
    limits: np.ndarray = np.zeros(0)


class Perturbation(NamedTuple):
    """The program of g, which reads only some states and forces only some equations."""

    program: Program
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


@dataclass(eq=False)
class Model:
    """The part of an equation that the members of a batch share: its graph, and what is where."""

    graph: Graph
    slope: list[int]  # f
    forcing: list[int] = field(default_factory=list)  # F
    nonlinear: list[int] = field(default_factory=list)  # g
    traces: Sequence[Trace] = ()
    events: Events = Events()
    columns: Mapping[str, Sequence[int]] = field(default_factory=dict)  # the parameters of a field
    starts: Mapping[str, Sequence[int]] = field(default_factory=dict)  # the states that one sets
    _cache: dict[Hashable, object] = field(default_factory=dict, init=False)

    def cached(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """Something derived from the model, built when it is first asked for."""
        if key not in self._cache:
            with process.lock:  # threads share a model, and building can add nodes to its graph
                if key not in self._cache:
                    self._cache[key] = build()
        return self._cache[key]  # type: ignore[return-value]

    @property
    def program(self) -> Program:
        """f, from all states. It also computes what goes into and out of each user's function."""

        def build() -> Program:
            watched = self.events.nodes.tolist()
            if len(self.traces) > 1 or any(
                found.outputs is not self.slope for found in self.traces
            ):
                watched += [node for found in self.traces for node in found.inputs + found.outputs]
            return assemble(self.graph, self.slope, self.graph.states, watched)

        return self.cached("f", build)

    @property
    def forcing_program(self) -> Program | None:
        """F, or None if it is zero."""
        return self.cached(
            "F", lambda: assemble(self.graph, self.forcing) if any(self.forcing) else None
        )

    def perturbation(self, expandable: bool, whole: bool = False) -> Perturbation:
        """g. If `whole`, it reads every state and forces every equation."""

        def build() -> Perturbation:
            graph, needed = self.graph, set(self.graph.needed(self.nonlinear))
            inputs = [k for k, node in enumerate(graph.states) if whole or node in needed] or [0]
            outputs = [k for k, node in enumerate(self.nonlinear) if whole or node != ZERO] or [0]
            nodes = [self.nonlinear[k] for k in outputs]
            program = assemble(graph, nodes, [graph.states[k] for k in inputs], (), expandable)
            return Perturbation(program, tuple(inputs), tuple(outputs))

        return self.cached(("g", expandable, whole), build)

    def shifted(self, entries: tuple[tuple[int, int], ...], first: int) -> Model:
        """The model with p₀·g + Σ pₖ uⱼ in place of g, with one term for each entry (i, j).

        The p are new parameters, from the column `first` on.
        """

        def build() -> Model:
            graph = self.graph
            factor = graph.parameter(first)
            nonlinear = [node and graph.add(op.MULTIPLY, factor, node) for node in self.nonlinear]
            for k, (i, j) in enumerate(entries, first + 1):
                term = graph.add(op.MULTIPLY, graph.parameter(k), graph.states[j])
                nonlinear[i] = graph.add(op.ADD, nonlinear[i], term) if nonlinear[i] else term
            return replace(self, nonlinear=nonlinear)

        return self.cached(("shifted", entries, first), build)


@dataclass(slots=True)
class Equation:
    """An ODE, for each member of a batch. Arrays have one row a member, or one for all."""

    model: Model
    start: np.ndarray  # y at t[0]; always one row a member
    parameters: np.ndarray
    operator: np.ndarray | None  # B; None unless the split was asked for
    epsilon: float | np.ndarray = 1.0  # g holds it, but uniform initial conditions need it alone
    origin: float = 0.0
    oscillates: bool = False  # whether an order alone chooses Lindstedt–Poincaré, as in the paper
    is_complex: bool = False  # whether states are real and imaginary parts, in turn
    knots: np.ndarray = field(default_factory=lambda: NO_KNOTS)  # where F is known not to be smooth

    def __len__(self) -> int:
        return len(self.start)

    def rows(self, grid: Grid) -> int:
        """How many real numbers a member has at each output time."""
        return self.start.shape[1]

    def restarted(self, fields: Mapping[str, object], problem: object) -> Self | None:
        """The same from another start, if these fields of the problem set only that."""
        start, starts = self.start.copy(), self.model.starts
        for name in fields:
            if name not in starts or type(value := getattr(problem, name)) is not float:
                return None
            start[0, starts[name][0]] = value
        return type(self)(
            self.model,
            start,
            self.parameters,
            self.operator,
            self.epsilon,
            self.origin,
            self.oscillates,
        )

    def take(self, index: np.ndarray | slice) -> Self:
        """The same for some of the members."""
        return replace(
            self,
            start=self.start[index],
            parameters=rows_of(self.parameters, index),
            operator=None if self.operator is None else rows_of(self.operator, index),
            epsilon=self.epsilon[index] if isinstance(self.epsilon, np.ndarray) else self.epsilon,
        )


def rows_of(array: np.ndarray, index: np.ndarray | slice) -> np.ndarray:
    """Some members' rows of an array that may have one row for all."""
    return array if len(array) == 1 else array[index]


def side_by_side(values: Sequence[float | np.ndarray], members: int = 1) -> np.ndarray:
    """Numbers, or arrays with one for each member, as the columns of a matrix."""
    arrays = [value for value in values if type(value) is np.ndarray]
    if not arrays and members == 1:
        return np.array([values], float)
    members = len(arrays[0]) if arrays else members
    matrix = np.empty((members, len(values)))
    for k, value in enumerate(values):
        matrix[:, k] = value
    return matrix


class Builder:
    """Writes a model: hands out symbols for the time and the parameters, and traces functions."""

    def __init__(self, states: int, request: Request) -> None:
        self.graph, self.request = Graph(states), request
        self.time = -Symbol(self.graph, TIME) if request.backward else Symbol(self.graph, TIME)
        self.position: list[Symbol] = []  # an ODE has none
        self.traces: list[Trace] = []
        self.columns: dict[str, list[int]] = {}
        self._count = 0

    @property
    def states(self) -> list[Symbol]:
        """A symbol for each state."""
        return [Symbol(self.graph, node) for node in self.graph.states]

    def parameter(self, name: str) -> Symbol:
        """The next column of the parameters, which belongs to the field of this name."""
        self.columns.setdefault(name, []).append(self._count)
        self._count += 1
        return Symbol(self.graph, self.graph.parameter(self._count - 1))

    def trace(
        self,
        name: str,
        function: Callable[..., object],
        arguments: Sequence[Unknown | Fixed],
        size: int = 1,
        is_complex: bool = False,
        vectorized: bool = False,
    ) -> list[int]:
        """The nodes of a user's function."""
        obstacle = dict(self.request.obstacles).get(name, "")
        # SciPy's interpolants and NumPy's ufuncs are known to take whole arrays.
        known = isinstance(function, np.ufunc) or is_interpolant(function)
        vectorized = vectorized or (known and size == 1)
        settings = size, is_complex, vectorized, obstacle, [x.node for x in self.position]
        found = trace(self.graph, name, function, arguments, *settings)
        self.traces.append(found)
        return found.outputs

    def call(self, name: str, function: Callable[..., object], *arguments: Symbol) -> Symbol:
        """The one value of a user's function of single numbers."""
        return Symbol(
            self.graph, self.trace(name, function, [Unknown([a.node]) for a in arguments])[0]
        )

    def nodes(self, values: Sequence[Symbol | float]) -> list[int]:
        """The nodes of some right-hand sides. Backwards in time, they change sign."""
        return self.signed([self.time.lift(value).node for value in values])

    def signed(self, nodes: list[int]) -> list[int]:
        """The same for nodes."""
        if not self.request.backward:
            return nodes
        return [node and self.graph.add(op.NEGATE, node) for node in nodes]

    def events(self, extra: Sequence[Unknown | Fixed] = (), is_complex: bool = False) -> Events:
        """Trace the event functions, which get the same `extra` arguments as the equation."""
        events, states = self.request.events, self.graph.states
        if not events:
            return Events()
        state = Unknown(
            states, (len(states) // (2 if is_complex else 1),), complex if is_complex else float
        )
        arguments = [Unknown([self.time.node]), state, *extra]
        values = [
            self.trace(f"events[{k}]", e.function, arguments)[0] for k, e in enumerate(events)
        ]
        return Events(
            np.array([self.graph.add(op.SIGN, value) for value in values]),
            np.array([event.direction for event in events], float),
            np.array([event.limit for event in events], float),
        )


def is_interpolant(function: object) -> bool:
    """Whether it is one of SciPy's."""
    return type(function).__module__.startswith("scipy.interpolate")


def knots_of(forcing: object, request: Request) -> np.ndarray:
    """The sample times of a SciPy interpolant, where windows should end."""
    times = getattr(forcing, "x", getattr(forcing, "t", None)) if is_interpolant(forcing) else None
    return NO_KNOTS if times is None else np.unique(times) * (-1 if request.backward else 1)
