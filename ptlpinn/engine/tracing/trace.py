"""Turning a function into nodes of a graph, by calling it on symbols.

An `if` on a symbol is answered with True, and the function is then run again for the other
answer, until every path is known. A function that cannot be traced becomes one CALL node.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from . import operations as op
from .arrays import SymbolArray, symbols
from .calling import Argument, Fixed, UserFunction
from .graph import ON_STATE, TIME, Graph, Untraceable
from .surroundings import Surroundings
from .symbols import MAX_BRANCHES, Complex, Symbol


class Unknown(NamedTuple):
    """An argument that is given to a function as symbols."""

    nodes: Sequence[int]
    shape: tuple[int, ...] = ()
    kind: type = float


class Trace(NamedTuple):
    """A user's function, and where it is in a graph."""

    function: UserFunction
    inputs: list[int]
    outputs: list[int]
    plain: bool  # see `surroundings.py`
    obstacle: str  # why it runs in Python, or "" if it was traced


def trace(
    graph: Graph,
    name: str,
    function: Callable[..., object],
    arguments: Sequence[Unknown | Fixed],
    size: int = 1,
    is_complex: bool = False,
    vectorized: bool = False,
    obstacle: str = "",
) -> Trace:
    """Add function(*arguments), which returns `size` values. With an `obstacle`, do not trace."""
    inputs: list[int] = []
    layout: list[Argument | Fixed] = []
    for argument in arguments:
        if isinstance(argument, Fixed):
            layout.append(argument)
        else:
            layout.append(
                Argument(
                    len(inputs), len(inputs) + len(argument.nodes), argument.shape, argument.kind
                )
            )
            inputs += argument.nodes
    trial = bool(graph.dependence(inputs) & ON_STATE)
    called = UserFunction(name, function, layout, size, is_complex, vectorized, trial)
    graph.spoiled, graph.is_ambiguous, surroundings = obstacle, False, Surroundings()
    if not obstacle:
        try:
            fixed = tuple(a.value for a in arguments if isinstance(a, Fixed))
            prepared, extra = surroundings.prepare(function, fixed)
            outputs = _Paths(graph, called, prepared, arguments, extra).merged({})
        except Untraceable as error:
            graph.spoiled = graph.spoiled or str(error)
        except Exception as error:  # on real numbers it will raise whatever is a real fault
            graph.spoiled = graph.spoiled or f"on symbols it raises {type(error).__name__}: {error}"
    if graph.spoiled:
        return Trace(called, inputs, graph.call(called, inputs), True, graph.spoiled)
    return Trace(called, inputs, outputs, surroundings.plain and not graph.is_ambiguous, "")


class _Paths:
    """Runs a function down each of its branches."""

    def __init__(
        self,
        graph: Graph,
        called: UserFunction,
        function: Callable[..., object],
        arguments: Sequence[Unknown | Fixed],
        extra: list[object],
    ) -> None:
        self.graph, self.called, self.function = graph, called, function
        self.arguments, self.extra, self.runs = arguments, extra, 0

    def merged(self, answers: dict[int, bool]) -> list[int]:
        """The outputs over all paths that begin with these answers."""
        graph = self.graph
        self.runs += 1
        if self.runs > MAX_BRANCHES:
            graph.spoil("it has too many branches")
        graph.answers = dict(answers)
        outputs = self._run()
        asked = list(graph.answers.items())
        for k in range(len(asked) - 1, len(answers) - 1, -1):
            condition = asked[k][0]
            otherwise = self.merged(dict(asked[:k]) | {condition: False})
            outputs = [
                yes if yes == no else graph.add(op.WHERE, condition, yes, no)
                for yes, no in zip(outputs, otherwise, strict=True)
            ]
        return outputs

    def _run(self) -> list[int]:
        extra = iter(self.extra)
        values = [next(extra) if isinstance(a, Fixed) else self._symbols(a) for a in self.arguments]
        entries, beside = _flat(self.function(*values)), Symbol(self.graph, TIME)
        if len(entries) != self.called.size:
            self.graph.spoil(f"it returns {len(entries)} values")
        if self.called.is_complex:
            entries = [part for entry in entries for part in Complex.of(entry, beside).parts]
        return [beside.lift(entry).node for entry in entries]

    def _symbols(self, argument: Unknown) -> Symbol | Complex | SymbolArray:
        if not argument.shape:
            parts = [Symbol(self.graph, node) for node in argument.nodes]
            return Complex(*parts) if argument.kind is complex else parts[0]
        array = symbols(self.graph, argument.nodes, argument.kind is complex)
        return array if len(argument.shape) == 1 else array.reshape(argument.shape)  # type: ignore[return-value]


def _flat(result: object) -> list[object]:
    if isinstance(result, np.ndarray):
        return result.ravel().tolist()
    if isinstance(result, list | tuple):
        return [
            entry for part in result for entry in ([part] if type(part) is Symbol else _flat(part))
        ]
    return [result]
