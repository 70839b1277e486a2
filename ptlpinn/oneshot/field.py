"""One window over the whole span of a PDE: learned features in t, times the modes in space."""

from __future__ import annotations

import numpy as np

from ..expressions.evaluate import tabulate
from ..problems.equation import Perturbation
from ..problems.field_equation import FieldEquation, FieldModel
from .axes import Bounded
from .basis import Basis
from .maps import SKIP, LinearMap, in_python, separable
from .modes import Modes
from .system import Schur, SystemSolve
from .window import ROUNDING, TAIL, Check, Linear, OneShot, Window, checker, node_times


def space_time(t: np.ndarray, points: np.ndarray, time_first: bool = False) -> np.ndarray:
    """Every time with every point in space, as rows for t, x and y."""
    both = np.empty((1 + len(points), len(t), points.shape[1]))
    both[0], both[1:] = t[:, None], points[:, None]
    return np.ascontiguousarray(both if time_first else both.swapaxes(1, 2)).reshape(len(both), -1)


def ends_at(model: FieldModel, parameters: np.ndarray, t: np.ndarray) -> np.ndarray | None:
    """The boundary data as (members or 1, times, fields, axes, 2), or None if all are zero."""
    if model.ends_program is None:
        return None
    values = tabulate(model.ends_program, parameters, t[None]).swapaxes(1, 2)
    return values.reshape(len(values), len(t), -1, len(model.structure.domain), 2)


class FieldSolve:
    """The operator factorised on a window: one one-shot solve for each mode."""

    def __init__(self, modes: Modes, t0: float, length: float, basis: Basis) -> None:
        self.modes, self.space, self.basis = modes, modes.space, basis
        self.t = node_times(basis, t0, length)
        self.points = space_time(self.t, self.space.points)
        rates, fields = -length * modes.rates, modes.fields
        upper, where = np.unique(rates.real + 1j * np.abs(rates.imag), return_inverse=True)
        scalar = basis.respond(upper if upper.imag.any() else upper.real)[where.reshape(rates.shape)]
        if upper.imag.any():
            scalar.imag *= np.sign(rates.imag)[:, :, None, None]
        shape = fields, fields, self.space.size
        outward, inward = (
            np.broadcast_to((np.eye(fields) if m is None else m).reshape(fields, fields, -1), shape)
            for m in (modes.outward, modes.inward)
        )
        # From (f at the nodes, the start) of one field's mode to the heads of another's.
        shares = np.einsum("iek,ejk->kije", outward, inward).reshape(self.space.size, -1, fields)
        maps = shares @ scalar.swapaxes(0, 1).reshape(self.space.size, fields, -1)
        self.maps = maps.reshape(self.space.size, fields, fields, -1, len(basis))
        self.maps[:, :, :, :-1] *= length
        for k in modes.defective:
            self.maps[k] = _by_schur(modes.matrices[k], length, basis)
        if self.space.dtype is float:
            self.maps = np.ascontiguousarray(self.maps.real)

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
        ends = ends_at(model, equation.parameters, self.t) if driven else None
        if ends is not None:
            forcing = self.modes.from_ends(ends)
            ends = np.einsum("btfas,tw->bwfas", ends, self.basis.fit)
        if driven and model.forcing_program is not None:
            f = tabulate(model.forcing_program, equation.parameters, self.points)
            f = self.space.analyse(np.moveaxis(f.reshape(*f.shape[:2], -1, len(self.t)), 3, 1))
            forcing = f if forcing is None else forcing + f
        return self.space.coefficients(self.heads(start, forcing), ends)


def _by_schur(matrix: np.ndarray, length: float, basis: Basis) -> np.ndarray:
    """The maps of one mode whose eigenvectors will not serve, as a real system of twice the size."""
    fields, real = len(matrix), np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    free, forced = SystemSolve(Schur(-real), length, basis).fold(tuple(range(fields)))
    both = np.concatenate([forced.reshape(fields, -1, *free.shape[1:]), free[:fields, None]], axis=1)
    maps = both[:, :, :fields] + (1j * both[:, :, fields:] if np.iscomplexobj(matrix) else 0)
    return maps.transpose(2, 0, 1, 3)


class FieldWindow(Window):
    """Any PDE on any space. Its maps are computed in NumPy, and it has no check."""

    def __init__(self, solve: FieldSolve, length: float, model: FieldModel, g: Perturbation) -> None:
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
            shaped = self._shaped(flat)
            nodal = np.stack([space.synthesise(shaped[:, :, d.field], d) for d in derivatives], 1)
            return nodal.swapaxes(2, 3) @ self.basis.values

        size = len(derivatives) * self.points.shape[1]
        self.heads = in_python(heads, int(np.prod(self._shape)) * (1 + (space.dtype is complex)))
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
    """Whether it is like the paper's: one field shown, on an interval, and g a function of it."""
    (interval, *others), plain = model.structure.domain, model.fields.plain[0]
    simple = g.program.inputs.tolist() == [plain] and len(g.outputs) == 1 and model.shown == (0,)
    return simple and not others and interval.neumann is not None


class FoldedFieldWindow(Window):
    """Such a PDE, with stored maps. Heads are those of its first field, as (coefficients, features).

    The check compares at the points `x`, from the time `settled` on. Data that meet the boundary
    values but not the equation leave a layer in the corner that no basis resolves before then.
    """

    def __init__(
        self, solve: FieldSolve, other: FieldSolve, length: float, g: Perturbation, x: np.ndarray, settled: float
    ) -> None:
        self.length, self.basis, self._solves = length, solve.basis, (solve, other)
        self.points, self.check_points = solve.points, other.points
        (axis, before, forced), (finer, check_before, check_forced) = (_folded(s, g) for s in self._solves)
        self._axis, at_check, values = axis, checker(self.basis)[1], self.basis.values
        late = other.basis.nodes * length >= min(settled, length / 2)
        seen, across = other.basis.values[:, late], finer.at(x)
        self.heads = separable(before, forced, SKIP)
        self.one_shot = OneShot(
            separable(SKIP, values, axis.synthesis[0]),
            separable(before, forced @ values, axis.synthesis[0]),
        )
        tail = np.zeros((axis.modes + 2, len(self.basis)), bool)
        tail[:, -TAIL:] = tail[: axis.modes // 4] = True  # the fastest modes come first
        self.check = Check(
            separable(SKIP, at_check, axis.at(finer.nodes)),
            separable(SKIP, at_check[:, late], axis.at(x)),
            separable(check_before, check_forced @ seen, across),
            np.flatnonzero(tail),
            np.full((1, 1), ROUNDING),
        )
        self._seen = separable(SKIP, seen, across)
        self._free = [np.pad(s.maps[:, 0, :, -1], [(0, 2), (0, 0), (0, 0)]).swapaxes(0, 1).copy() for s in self._solves]
        # The start is sampled at both sets of nodes, and where the finer must interpolate it.
        interval = axis.interval
        probes = np.union1d(np.clip(x, interval.low, interval.high), np.linspace(interval.low, interval.high, 65))
        self._sampled = np.concatenate([axis.nodes, finer.nodes, probes])[None]
        cuts = np.cumsum([0, axis.modes, finer.modes])
        self._analyses = [np.zeros((self._sampled.size, a.modes + 2)) for a in (axis, finer)]
        for matrix, a, first in zip(self._analyses, (axis, finer), cuts, strict=False):
            matrix[first : first + a.modes, :-2] = a.analysis.T
        self._probes, self._at_probes = cuts[-1], finer.at(probes).T.copy()

    def linear(self, equation: FieldEquation, driven: bool = True) -> Linear:
        """The solution without g. Unless `driven`, without F and the boundary data either."""
        model, initial = equation.model, equation.start
        if initial[0] is initial[-1] and all(each is initial[0] for each in initial):
            sampled = initial[0](self._sampled)[None].repeat(len(initial), axis=0)
        else:
            sampled = np.array([each(self._sampled) for each in initial])
        starts = [sampled @ analysis for analysis in self._analyses]
        if driven and (model.ends_program is not None or model.forcing_program is not None):
            pairs = zip(self._solves, starts, strict=True)
            own, check = (s.linear(equation, q[:, :, :-2], True)[:, :, 0].swapaxes(1, 2) for s, q in pairs)
            starts[1][:, 0, -2:] = check[:, -2:] @ self._solves[1].basis.values[:, 0]
        else:
            own, check = (np.einsum("bjk,jkw->bkw", q, free) for q, free in zip(starts, self._free, strict=True))
        # A wave's u_t need not vanish at the ends, so it is taken with the values that it has there.
        wanted = sampled[:, :, self._probes :]
        starts[1][:, 1:, -2:] = wanted[:, 1:, :: wanted.shape[2] - 1]
        missed = np.abs(starts[1] @ self._at_probes - wanted).max(axis=2)
        doubt = (missed / (np.abs(wanted).max(axis=2) + 1e-300)).max(axis=1)
        return Linear(_flat(own), self._seen(_flat(check)), doubt)

    def output(self, u: np.ndarray, x: tuple[np.ndarray, ...]) -> LinearMap:
        """The map from heads to values at u and x."""
        return separable(SKIP, self.basis.at(u), self._axis.at(x[0]))

    def values(self, heads: np.ndarray, u: np.ndarray, x: tuple[np.ndarray, ...]) -> np.ndarray:
        """The solution at u, as (members, points in space, places)."""
        return self._axis.at(x[0]) @ self.basis.at(u, heads.reshape(len(heads), -1, len(self.basis)))


def _folded(solve: FieldSolve, g: Perturbation) -> tuple[Bounded, np.ndarray, np.ndarray]:
    """The axis, the matrix from g to its coefficients, and each one's map from g to heads."""
    (axis,) = solve.space.axes
    assert isinstance(axis, Bounded)
    forced = np.zeros((axis.modes + 2, len(solve.t), len(solve.basis)))
    forced[:-2] = solve.maps[:, 0, g.outputs[0], :-1]
    return axis, np.vstack([axis.analysis, np.zeros((2, axis.modes))]), forced
