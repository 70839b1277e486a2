"""One window over the whole span of a PDE: learned features in t, times the modes in space."""

from __future__ import annotations

import functools

import numpy as np

from ..bases.basis import Basis
from ..bases.elements import Bounded
from ..bases.modes import Modes
from ..grid import space_time
from ..jit.kernels import Matrix, Tensor, Vector, kernel
from ..outcome import TINY
from ..tracing.equation import Perturbation
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import FieldEquation, FieldModel
from .maps import SKIP, LinearMap, in_python, separable
from .system import Schur, SystemSolve
from .window import ROUNDING, TAIL, Check, Linear, OneShot, Window, checker, node_times


class FieldSolve:
    """The operator factorised on a window: one one-shot solve for each mode."""

    def __init__(self, modes: Modes, t0: float, length: float, basis: Basis) -> None:
        self.modes, self.space, self.basis = modes, modes.space, basis
        self.t = node_times(basis, t0, length)
        self.points = space_time(self.t, self.space.points)
        rates, fields = -length * modes.rates, modes.fields
        upper, where = np.unique(rates.real + 1j * np.abs(rates.imag), return_inverse=True)
        scalar = basis.respond(upper if upper.imag.any() else upper.real)
        scalar[:, :-1] *= length
        # From (f at the nodes, the start) of one field's mode to the heads of another's. A rate
        # below the real axis has the conjugate of the map for its mirror image.
        shape = fields, fields, self.space.size
        outward, inward = (
            np.broadcast_to((np.eye(fields) if m is None else m).reshape(fields, fields, -1), shape)
            for m in (modes.outward, modes.inward)
        )
        shares = np.einsum("iek,ejk->kije", outward, inward).reshape(self.space.size, -1, fields)
        parts = scalar.real[:, None]
        if np.iscomplexobj(scalar):
            parts = np.stack([scalar.real, scalar.imag], axis=1)
            shares = np.stack(
                [shares, 1j * np.sign(rates.imag).T[:, None] * shares], axis=3
            ).reshape(*shares.shape[:2], -1)
        shares = shares.real if self.space.dtype is float else shares + 0j
        maps = shares @ parts[where.reshape(rates.shape).T].reshape(
            self.space.size, shares.shape[2], -1
        )
        self.maps = maps.reshape(self.space.size, fields, fields, -1, len(basis))
        for k in modes.defective:
            self.maps[k] = _by_schur(modes.matrices[k], length, basis)

    def heads(self, start: np.ndarray, forcing: np.ndarray | None) -> np.ndarray:
        """From modes (members, fields, modes) and (members, times, fields, modes) to heads.

        They are laid out as the forcing is, with the features in place of the times.
        """
        heads = np.einsum("bjk,kijw->bwik", start, self.maps[:, :, :, -1])
        if forcing is not None:
            forced = forcing.transpose(3, 2, 0, 1)[:, None] @ self.maps[:, :, :, :-1]
            heads = heads + forced.sum(axis=2).transpose(2, 3, 1, 0)
        return heads

    def linear(self, equation: FieldEquation, start: np.ndarray, driven: bool) -> np.ndarray:
        """The coefficients of each feature, for the solution without g."""
        model, forcing = equation.model, None
        ends = (
            model.ends_at(equation.parameters, self.t, self.space.along_edges) if driven else None
        )
        if ends is not None:
            forcing = self.modes.from_ends(ends)
            ends = np.einsum("btfasp,tw->bwfasp", ends, self.basis.fit)
        if driven and model.forcing_program is not None:
            f = tabulate(model.forcing_program, equation.parameters, self.points)
            f = self.space.analyse(np.moveaxis(f.reshape(*f.shape[:2], -1, len(self.t)), 3, 1))
            forcing = f if forcing is None else forcing + f
        return self.space.coefficients(self.heads(start, forcing), ends)


def _by_schur(matrix: np.ndarray, length: float, basis: Basis) -> np.ndarray:
    """The maps of a mode whose eigenvectors will not serve, as a real system of twice the size."""
    fields, real = len(matrix), np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    free, forced = SystemSolve(Schur(-real), length, basis).fold(tuple(range(fields)))
    both = np.concatenate(
        [forced.reshape(fields, -1, *free.shape[1:]), free[:fields, None]], axis=1
    )
    maps = both[:, :, :fields] + (1j * both[:, :, fields:] if np.iscomplexobj(matrix) else 0)
    return maps.transpose(2, 0, 1, 3)


class FieldWindow(Window):
    """Any PDE on any space. Its maps are computed in NumPy, and it has no check."""

    def __init__(
        self, solve: FieldSolve, length: float, model: FieldModel, g: Perturbation
    ) -> None:
        self.solve, self.length, self.basis, self.points = solve, length, solve.basis, solve.points
        space, self._shown = solve.space, list(model.shown)
        derivatives, fields = model.derivatives_of(g.program), solve.modes.fields
        self._shape = (len(self.basis), fields, *(a.modes + a.ends for a in space.axes))

        def heads(g_values: np.ndarray) -> np.ndarray:
            given = g_values.reshape(len(g_values), len(g.outputs), -1, len(solve.t))
            forcing = np.zeros((len(given), len(solve.t), fields, space.size), space.dtype)
            forcing[:, :, list(g.outputs)] = space.analyse(np.moveaxis(given, 3, 1))
            modes = solve.heads(np.zeros(forcing[:, 0].shape), forcing)
            return _flat(space.coefficients(modes, None))

        def read(flat: np.ndarray) -> np.ndarray:
            nodal = space.synthesise(self._shaped(flat), derivatives).swapaxes(0, 1)
            return nodal.swapaxes(2, 3) @ self.basis.values

        size = len(derivatives) * self.points.shape[1]
        self.heads = in_python(
            heads, int(np.prod(self._shape)) * (2 if space.dtype is complex else 1)
        )
        self.one_shot = OneShot(in_python(read, size), in_python(lambda v: read(heads(v)), size))

    def _shaped(self, flat: np.ndarray) -> np.ndarray:
        return flat.view(self.solve.space.dtype).reshape(len(flat), *self._shape)

    def linear(self, equation: FieldEquation, start: np.ndarray, driven: bool = True) -> Linear:
        """From the modes of the start. Unless `driven`, without F and the boundary data."""
        heads = _flat(self.solve.linear(equation, start, driven))
        return Linear(heads, heads)

    def values(self, heads: np.ndarray, u: np.ndarray, x: tuple[np.ndarray, ...]) -> np.ndarray:
        """The solution at u, as (members, points in space, places)."""
        across = self.solve.space.at(self._shaped(heads)[:, :, self._shown], x)
        return self.basis.at(u, across.reshape(*across.shape[:2], -1).swapaxes(1, 2))

    def output(self, u: np.ndarray, x: tuple[np.ndarray, ...]) -> LinearMap:
        """The map from heads to values at u and x."""
        size = len(self._shown) * int(np.prod([len(points) for points in x])) * len(u)
        return in_python(lambda heads: self.values(heads, u, x), size)


def _flat(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape(len(array), -1).view(float)


def can_fold(model: FieldModel, g: Perturbation) -> bool:
    """Whether it is like the paper's: one field shown, on an interval, and g a function of it.

    Its ends set the value or the slope.
    """
    (interval, *others), plain = model.structure.domain, model.fields.plain[0]
    simple = g.program.inputs.tolist() == [plain] and len(g.outputs) == 1 and model.shown == (0,)
    conditions = None if others or interval.periodic else model.structure.shared_conditions(0)
    return simple and conditions is not None and not any(a and b for a, b in conditions)


class FoldedFieldWindow(Window):
    """Such a PDE, with stored maps. Heads are its first field's, as (coefficients, features).

    The check compares at the points `x`, from the time `settled` on. Data that meet the boundary
    values but not the equation leave a layer in the corner that no basis resolves before then.
    """

    def __init__(
        self,
        solve: FieldSolve,
        other: FieldSolve,
        length: float,
        g: Perturbation,
        x: np.ndarray,
        settled: float,
    ) -> None:
        self.length, self.basis, self._solves = length, solve.basis, (solve, other)
        self.points, self.check_points = solve.points, other.points
        (axis, before, forced), (finer, check_before, check_forced) = (
            _folded(s, g) for s in self._solves
        )
        self._axis, at_check, values = axis, checker(self.basis)[1], self.basis.values
        first = min(settled / length, 0.5)  # where the error of that layer is at its largest
        late = np.append(first, other.basis.nodes[other.basis.nodes > first])
        seen, across = other.basis.at(late), finer.at(x)
        self.heads = separable(before, forced, SKIP)
        self.one_shot = OneShot(
            separable(SKIP, values, axis.synthesis[0]),
            separable(before, forced @ values, axis.synthesis[0]),
        )
        tail = np.zeros((axis.modes + 2, len(self.basis)), bool)
        tail[:, -TAIL:] = tail[: axis.modes // 4] = True  # and the fastest quarter of the modes
        self.check = Check(
            separable(SKIP, at_check, axis.at(finer.nodes)),
            separable(SKIP, self.basis.at(late), axis.at(x)),
            separable(check_before, check_forced @ seen, across),
            np.flatnonzero(tail),
            np.full((1, 1), ROUNDING),
        )
        self._seen, self._across = seen, across

        # The start is sampled at both sets of nodes, and where the finer must interpolate it.
        self._sampled, self._analyses, self._missed = _sampling(axis, finer, x.tobytes())
        own, check = (
            np.concatenate([s.maps[:, 0, :, -1], np.zeros((2, s.modes.fields, len(s.basis)))])
            for s in self._solves
        )
        self._free = (
            separable(self._analyses[0], own, SKIP),
            separable(self._analyses[1], check @ seen, across),
        )

    def linear(self, equation: FieldEquation, driven: bool = True) -> Linear:
        """The solution without g. Unless `driven`, without F and the boundary data either."""
        model, initial = equation.model, equation.start
        sampled = np.empty((len(initial), self._sampled.size, len(model.slope)))
        before = None
        for k, each in enumerate(initial):
            sampled[k], before = sampled[k - 1] if each == before else each(self._sampled).T, each
        ends = _NO_ENDS
        if driven and (model.ends_program is not None or model.forcing_program is not None):
            starts = ((analysis[:-2] @ sampled).swapaxes(1, 2) for analysis in self._analyses)
            own, check = (
                s.linear(equation, q, True)[:, :, 0].swapaxes(1, 2)
                for s, q in zip(self._solves, starts, strict=True)
            )
            heads, compared = _flat(own), _flat(self._across @ check @ self._seen)
            ends = check[:, -2:] @ self._solves[1].basis.values[:, 0]
        else:
            flat = sampled.reshape(len(sampled), -1)
            heads, compared = self._free[0](flat), self._free[1](flat)
        misses = np.empty(len(sampled))
        _roughness(sampled, self._missed @ sampled, ends, misses)
        return Linear(heads, compared, misses)

    def output(self, u: np.ndarray, x: tuple[np.ndarray, ...]) -> LinearMap:
        """The map from heads to values at u and x."""
        return separable(SKIP, self.basis.at(u), self._axis.at(x[0]))

    def values(self, heads: np.ndarray, u: np.ndarray, x: tuple[np.ndarray, ...]) -> np.ndarray:
        """The solution at u, as (members, points in space, places)."""
        return self._axis.at(x[0]) @ self.basis.at(
            u, heads.reshape(len(heads), -1, len(self.basis))
        )


_NO_ENDS = np.zeros((1, 2))


@functools.lru_cache(16)
def _sampling(
    axis: Bounded, finer: Bounded, x: bytes
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """Where to sample a profile, and the matrices from there to the coefficients on each axis and
    to what the finer's interpolant misses. The first two points are the ends.
    """
    low, high, _ = axis.interval
    probes = np.clip(np.frombuffer(x), low, high)
    unit = np.eye(2 + axis.modes + finer.modes + len(probes))
    ends, own, other, wanted = np.split(unit, np.cumsum([2, axis.modes, finer.modes]))
    analyses = [
        np.vstack([a.analysis @ rows, 0 * ends]) for a, rows in ((axis, own), (finer, other))
    ]
    missed = finer.at(np.append(axis.nodes, probes)) @ np.vstack(
        [analyses[1][:-2], ends]
    ) - np.vstack([own, wanted])
    return np.concatenate([[low, high], axis.nodes, finer.nodes, probes])[None], analyses, missed


@kernel
def _roughness(sampled: Tensor, missed: Tensor, ends: Matrix, misses: Vector) -> None:
    """For each member, the largest relative miss in a profile or its boundary values."""
    for member in range(len(sampled)):
        misses[member] = 0.0
        for k in range(sampled.shape[2]):
            worst, size = 0.0, TINY
            for j in range(sampled.shape[1]):
                size = max(size, abs(sampled[member, j, k]))
            for j in range(missed.shape[1]):
                worst = max(worst, abs(missed[member, j, k]))
            if k == 0:  # only the first field has boundary values
                given = ends[min(member, len(ends) - 1)]
                for side in range(2):
                    worst = max(worst, abs(sampled[member, side, 0] - given[side]))
            misses[member] = max(misses[member], worst / size)


def _folded(solve: FieldSolve, g: Perturbation) -> tuple[Bounded, np.ndarray, np.ndarray]:
    """The axis, the matrix from g to its coefficients, and each one's map from g to heads."""
    (axis,) = solve.space.axes
    assert isinstance(axis, Bounded)
    forced = np.zeros((axis.modes + 2, len(solve.t), len(solve.basis)))
    forced[:-2] = solve.maps[:, 0, g.outputs[0], :-1]
    return axis, np.vstack([axis.analysis, np.zeros((2, axis.modes))]), forced
