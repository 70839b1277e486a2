"""One member's equation, evaluated on fields that are given on a space."""

from __future__ import annotations

import numpy as np

from ..bases.mesh import Mesh
from ..bases.space import Space
from ..grid import space_time
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import FieldEquation
from ..tracing.program import Program


class OnSpace:
    """`points` are those of `space_time`, with the time first."""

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
        return self.evaluate(program, coefficients[None], self.points_at(t))[0]

    def evaluate(
        self, program: Program, coefficients: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """A program on fields given at some times, or at one for all: (times, outputs, nodes)."""
        values = self.run(program, points, self.states(program, coefficients, points))
        return values.reshape(len(values), -1, self.space.points.shape[1]).swapaxes(0, 1)

    def states(self, program: Program, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The derivatives that it reads: (inputs, points)."""
        space, nodes = self.space, self.space.points.shape[1]
        states = np.empty((len(program.inputs), points.shape[1] // nodes, nodes))
        for state, derivative in zip(states, self.model.derivatives_of(program), strict=True):
            if derivative.flux and isinstance(space, Mesh):
                flux = self.evaluate(self.model.program_of([derivative.flux]), coefficients, points)
                state[:] = space.delta(flux[:, 0], derivative)
            else:
                state[:] = space.synthesise(coefficients[:, derivative.field], derivative)
        return states.reshape(len(states), points.shape[1])

    def run(self, program: Program, points: np.ndarray, states: np.ndarray) -> np.ndarray:
        """A program at any points, from its inputs there: (outputs, points)."""
        return tabulate(program, self.parameters, points, states[None])[0]
