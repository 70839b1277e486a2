"""One member's equation, evaluated on fields that are given on a space."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..bases.mesh import Mesh
from ..bases.space import Space
from ..grid import space_time
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import FieldEquation
from ..tracing.fields import Derivative
from ..tracing.program import Program


class OnSpace:
    """`points` have a row each for t, x and y."""

    def __init__(self, equation: FieldEquation, space: Space) -> None:
        self.equation, self.model, self.parameters = equation, equation.model, equation.parameters
        self.space = space

    def ends(self, t: np.ndarray) -> np.ndarray | None:
        """The boundary data at these times."""
        ends = self.model.ends_at(self.parameters, t, self.space.along_edges)
        return None if ends is None else ends[0]

    def coefficients(self, modes: np.ndarray, t: float) -> np.ndarray:
        """The modes at one time, with the boundary data joined on."""
        ends = self.ends(np.array([t]))
        return self.space.coefficients(modes, None if ends is None else ends[0])

    def points_at(self, t: float) -> np.ndarray:
        """The nodes at one time."""
        return space_time(np.array([t]), self.space.points)

    def at_nodes(self, program: Program, coefficients: np.ndarray, t: float) -> np.ndarray:
        """A program on the fields at one time: (outputs, nodes)."""
        return self.evaluate(program, coefficients[None], np.array([t]))[0]

    def evaluate(self, program: Program, coefficients: np.ndarray, t: np.ndarray) -> np.ndarray:
        """A program on fields given at these times, or at one for all: (times, outputs, nodes)."""
        states = self.states(self.model.derivatives_of(program), coefficients, t)
        return self.on_states(program, states, t)

    def on_states(self, program: Program, states: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The same from the derivatives that it reads."""
        states = states.reshape(len(states), len(t) * self.space.points.shape[1])
        if self.model.reads_coordinates(program):
            points = space_time(t, self.space.points, time_first=True)
        else:
            points = states[:0]
        values = self.run(program, points, states)
        return values.reshape(len(values), len(t), -1).swapaxes(0, 1)

    def states(
        self, derivatives: Sequence[Derivative], coefficients: np.ndarray, t: np.ndarray
    ) -> np.ndarray:
        """Of fields given at these times, or at one for all: (derivatives, times, nodes)."""
        space, states = self.space, self.space.synthesise(coefficients, derivatives)
        if len(coefficients) < len(t):
            states = states.repeat(len(t), axis=1)
        for k, derivative in enumerate(derivatives):
            if derivative.flux and isinstance(space, Mesh):
                flux = self.evaluate(self.model.program_of([derivative.flux]), coefficients, t)
                states[k] = space.delta(flux[:, 0], derivative)
        return states

    def states_at(self, program: Program, coefficients: np.ndarray, t: float) -> np.ndarray:
        """The derivatives that a program reads, at one time: (inputs, nodes)."""
        derivatives = self.model.derivatives_of(program)
        return self.states(derivatives, coefficients[None], np.array([t]))[:, 0]

    def run(self, program: Program, points: np.ndarray, states: np.ndarray) -> np.ndarray:
        """A program at any points, from its inputs there: (outputs, points)."""
        return tabulate(program, self.parameters, points, states[None])[0]
