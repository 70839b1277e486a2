"""The recurrences of every method, each written once for a block of members.

They are compiled when their maps are matrices and g is a polynomial or linear. Otherwise
`runner` picks the same function uncompiled, so the outer ones hold no loop over points. They share
this file because Numba's cache tracks edits file by file.

Terms carry their power of ε: "term n" is εⁿuₙ, which keeps its size in any units.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import overload

from ..oneshot.maps import Map, apply, compiled, in_place
from ..oneshot.window import ROUNDING

# Columns of a progress array, one row a member.
GAIN = 0  # how much the nonlinearity amplifies a defect
STEPS = 1  # orders summed, or passes made
DIVERGED = 2

# Columns of a report, one row a member. Each state's peak follows them.
ERROR, TAIL, GOOD, PEAK = range(4)


def runner(kernel: Any, window: Any, terms: Any) -> Any:
    """The kernel, compiled if its arguments allow."""
    if window.compiled and not callable(terms):
        return kernel
    return np.errstate(all="ignore")(kernel.py_func)  # overflow shows in the report


@compiled
def _workspace(terms: Any, orders: int, values: np.ndarray) -> np.ndarray:
    program, coefficients = terms
    slots = program[0, 0] + len(program) - 1 - coefficients.shape[1]
    return np.empty((orders, slots, values.size // program[0, 0]))


@in_place
def _cauchy(terms: Any, slots: np.ndarray, n: int, values: np.ndarray, g: np.ndarray) -> None:
    """Set g to term n of a polynomial of a series, from its term n and those kept in `slots`.

    This is the multinomial sum of eq:perturbative_system, as running Cauchy products.
    """
    program, coefficients = terms
    inputs = program[0, 0]
    members, points = len(values), values.shape[1] // inputs
    products = slots.shape[1] - inputs
    for b in range(members):
        for i in range(inputs):
            target, source = slots[n, i, b * points :], values[b, i * points :]
            for j in range(points):
                target[j] = source[j]
    for p in range(products):
        target = slots[n, inputs + p]
        for k in range(n + 1):
            left, right = slots[k, program[1 + p, 0]], slots[n - k, program[1 + p, 1]]
            if k == 0:
                for j in range(len(target)):
                    target[j] = left[j] * right[j]
            else:
                for j in range(len(target)):
                    target[j] += left[j] * right[j]
    flat = g.flat
    for j in range(g.size):
        flat[j] = 0
    for term in range(coefficients.shape[1]):
        row, slot = program[1 + products + term, 0], program[1 + products + term, 1]
        for b in range(members):
            c = coefficients[b if len(coefficients) > 1 else 0, term]
            target, source = g[b, row * points :], slots[n, slot, b * points :]
            if slot >= 0 and c != 0:
                for j in range(points):
                    target[j] += c * source[j]
            elif n == 0 and c != 0:
                for j in range(points):
                    target[j] += c


@compiled
def _polynomial(terms: Any, values: np.ndarray) -> np.ndarray:
    g = np.empty((len(values), values.shape[1] // terms[0][0, 0] * terms[0][0, 1]))
    _cauchy(terms, _workspace(terms, 1, values), np.int64(0), values, g)
    return g


@compiled
def _linear(slopes: np.ndarray, values: np.ndarray) -> np.ndarray:
    inputs, outputs, points = slopes.shape
    g = np.zeros((len(values), outputs * points))
    for b in range(len(values)):
        for i in range(inputs):
            for o in range(outputs):
                target, source, slope = g[b, o * points :], values[b, i * points :], slopes[i, o]
                for j in range(points):
                    target[j] += slope[j] * source[j]
    return g


def evaluate(terms: Any, values: np.ndarray) -> np.ndarray:
    """g at the points."""
    if callable(terms):
        return terms(values)
    return _polynomial(terms, values) if isinstance(terms, tuple) else _linear(terms, values)


@overload(evaluate)
def _evaluate(terms: Any, values: Any) -> Any:
    kernel = _linear if isinstance(terms, types.Array) else _polynomial

    def call(terms: Any, values: Any) -> Any:
        return kernel(terms, values)

    return call


@compiled
def gradient(terms: Any, values: np.ndarray) -> np.ndarray:
    """g' of a polynomial at one member, as (inputs, outputs, points): term 1 of a series."""
    inputs, outputs = terms[0][0, 0], terms[0][0, 1]
    points = values.shape[1] // inputs
    slots, g = _workspace(terms, 2, values), np.empty((inputs, outputs * points))
    _cauchy(terms, slots, np.int64(0), values, g[:1])
    for i in range(inputs):
        unit = np.zeros_like(values)
        unit[0, i * points : (i + 1) * points] = 1
        _cauchy(terms, slots, np.int64(1), unit, g[i : i + 1])
    return g.reshape(inputs, outputs, points)


@in_place
def _store(target: np.ndarray, source: np.ndarray) -> None:
    flat, given = target.flat, source.flat
    for j in range(target.size):
        flat[j] = given[j]


@in_place
def _accumulate(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    flat, given = target.flat, source.flat
    for j in range(target.size):
        flat[j] += factor * given[j]


@in_place
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@in_place
def _measure(values: np.ndarray, n: int, sizes: np.ndarray, target: float) -> bool:
    """Record the size of term n in each state. True when every member can stop."""
    finished = n >= 2 and target > 0
    points = values.shape[1] // sizes.shape[2]
    for b in range(len(values)):
        small, lost = True, False
        for i in range(sizes.shape[2]):
            state, size = values[b, i * points :], 0.0
            for j in range(points):
                size += abs(state[j])
            sizes[n, b, i] = size
            if n >= 2:
                first = max(sizes[0, b, i], sizes[1, b, i], sizes[2, b, i])
                small &= max(size, sizes[n - 1, b, i]) <= target * first
                lost |= not np.isfinite(size) or size > 1e6 * first > 0
        finished &= small or lost
    return finished


@compiled
def _sum_series(
    forcings: np.ndarray, sizes: np.ndarray, rates: np.ndarray, target: float
) -> tuple[np.ndarray, np.ndarray]:
    """Sum the forcings, and judge the series. With a target, stop where it is best.

    `rates` holds the frequency terms, if any. The paper's rule stops at the first that grows.
    """
    last, members, states = len(sizes) - 1, sizes.shape[1], sizes.shape[2]
    total, progress = np.zeros(forcings.shape[1:]), np.zeros((members, 3))
    size = np.empty(last + 1)
    for b in range(members):
        size[:] = 0
        for i in range(states):
            scale = 1e-300
            for n in range(last + 1):
                if n <= 2 or scale == 1e-300:
                    scale = max(scale, sizes[n, b, i])
            for n in range(last + 1):
                share = sizes[n, b, i] / scale
                size[n] = max(size[n], share) if np.isfinite(share) else np.inf
        stop = last
        diverged = last >= 2 and size[last] > max(size[last - 1], size[last - 2])
        for n in range(3, len(rates)):
            before = max(abs(rates[n - 1, b]), abs(rates[n - 2, b]), abs(rates[max(n - 3, 1), b]))
            if abs(rates[n, b]) > max(before, 1e-10):
                diverged, stop = True, n - 1 if target else last
                break
        if target:
            best, furthest = np.inf, stop
            for n in range(2, furthest + 1):
                if best > target and max(size[n], size[n - 1]) < best:
                    best, stop = max(size[n], size[n - 1]), n
        gain = 1.0
        for n in range(1, stop + 1):
            _accumulate(total[b], 1.0, forcings[n, b])
            if n > 1 and size[1] > 0:
                gain += size[n] / size[1]
        progress[b, GAIN], progress[b, STEPS], progress[b, DIVERGED] = gain, stop, diverged
    return total, progress


@compiled
def standard(
    read: Map,
    green: Map,
    terms: Any,
    linear: np.ndarray,
    added: np.ndarray,
    order: int,
    target: float,
) -> Any:
    """The hierarchy of eq:general_linear_system: term n is the response to term n - 1 of g.

    `added[n]` joins term n, for uniform initial conditions. Returns the summed forcing, the
    progress, and the forcing and the values of each term.
    """
    u = apply(read, linear)
    members, inputs, outputs = len(u), terms[0][0, 0], terms[0][0, 1]
    slots, sizes = _workspace(terms, order + 1, u), np.empty((order + 1, members, inputs))
    values = np.empty((order + 1, members, u.shape[1]))
    forcings = np.empty((order + 1, members, u.shape[1] // inputs * outputs))
    forcings[0] = 0
    n = 0
    for n in range(order + 1):
        if n:
            _cauchy(terms, slots, n - 1, u, forcings[n])
            u = apply(green, forcings[n])
        if n < len(added):
            _accumulate(u, 1.0, added[n])
        _store(values[n], u)
        if _measure(u, n, sizes, target):
            break
    total, progress = _sum_series(forcings, sizes[: n + 1], np.empty((0, 0)), target)
    return total, progress, forcings[: n + 1], values[: n + 1]


@in_place
def _slope(rotation: np.ndarray, g: np.ndarray, u: np.ndarray, slope: np.ndarray) -> None:
    """du/dτ = g - B u, from the equation just solved."""
    points = u.shape[1] // 2
    for b in range(len(u)):
        for i in range(2):
            target, given, other = (
                slope[b, i * points :],
                g[b, i * points :],
                u[b, (1 - i) * points :],
            )
            coupling = rotation[i, 1 - i]
            for j in range(points):
                target[j] = given[j] - coupling * other[j]


@in_place
def _remove_secular(
    g: np.ndarray, n: int, slopes: np.ndarray, adjoint: np.ndarray, rates: np.ndarray
) -> None:
    """Subtract Σ ωₖ du/dτ of order n - k from g, choosing ωₙ so that no resonant part is left."""
    for b in range(len(g)):
        for k in range(1, n):
            _accumulate(g[b], -rates[k, b], slopes[n - k, b])
        norm = _dot(adjoint[b], slopes[0, b])
        if norm != 0:
            rates[n, b] = _dot(adjoint[b], g[b]) / norm
        _accumulate(g[b], -rates[n, b], slopes[0, b])


@compiled
def in_phase(
    coefficients: np.ndarray, rotation: np.ndarray, omega0: float, ratio: np.ndarray
) -> np.ndarray:
    """Coefficients of g in du/dτ + B u = g, for ω = ratio · ω0. Two linear terms come last."""
    count = coefficients.shape[1]
    result = np.empty((len(ratio), count + 2))
    for b in range(len(ratio)):
        for k in range(count):
            result[b, k] = coefficients[b if len(coefficients) > 1 else 0, k] / (omega0 * ratio[b])
        for i in range(2):
            result[b, count + i] = (1 - 1 / ratio[b]) * rotation[i, 1 - i]
    return result


@compiled
def lindstedt(
    read: np.ndarray,
    green: np.ndarray,
    given: Any,
    linear: np.ndarray,
    forced: np.ndarray,
    rotation: np.ndarray,
    omega0: float,
    weights: np.ndarray,
    order: int,
    target: float,
) -> Any:
    """Lindstedt–Poincaré for (ω/ω0) du/dτ + B u = g/ω0, where B = `rotation` has a zero diagonal.

    Each frequency term makes the forcing orthogonal over one period to the adjoint null vector,
    in both equations (eq:w_n_integral). `forced` is empty, or holds at the nodes the outside
    forcing, the free oscillation, and weights for a value at 2π less that at 0: nothing is periodic
    then, and that end term makes the projection the paper's.
    Returns as `standard`, then the terms of ω/ω0 and their sum.
    """
    terms = given[0], in_phase(given[1], rotation, omega0, np.ones(len(given[1])))
    u = apply(read, linear)
    members, points = len(u), len(weights)
    slots, sizes = _workspace(terms, order + 1, u), np.empty((order + 1, members, 2))
    values = np.empty((order + 1, members, 2 * points))
    forcings, slopes = np.empty_like(values), np.empty_like(values)
    rates, adjoint = np.zeros((order + 1, members)), np.empty_like(u)
    forcings[0], rates[0] = 0, 1
    _slope(rotation, forced[0] if len(forced) else forcings[0], u, slopes[0])
    _slope(rotation, forcings[0], forced[1] if len(forced) else u, adjoint)
    for b in range(members):
        for j in range(points):
            first, second = adjoint[b, j], adjoint[b, points + j]
            adjoint[b, j] = weights[j] * abs(rotation[1, 0]) * first
            adjoint[b, points + j] = weights[j] * abs(rotation[0, 1]) * second
            if len(forced):
                adjoint[b, j] += forced[2, b, j] * second
    n = 0
    for n in range(order + 1):
        if n:
            g = forcings[n]
            _cauchy(terms, slots, n - 1, u, g)
            _remove_secular(g, n, slopes, adjoint, rates)
            u = apply(green, g)
            _slope(rotation, g, u, slopes[n])
        _store(values[n], u)
        if _measure(u, n, sizes, target):
            break
    total, progress = _sum_series(forcings, sizes[: n + 1], rates[: n + 1], target)
    ratio = np.zeros(members)
    for b in range(members):
        for k in range(int(progress[b, STEPS]) + 1):
            ratio[b] += rates[k, b]
    return total, progress, forcings[: n + 1], values[: n + 1], rates[: n + 1], ratio


@compiled
def in_time(
    series: np.ndarray, omega: np.ndarray, t: np.ndarray, length: float, origin: np.ndarray
) -> np.ndarray:
    """Chebyshev series in τ, evaluated at τ = ωt. A window of one period repeats."""
    count = series.shape[1] // 2
    y = np.empty((len(series), 2, len(t)))
    s, one, two = np.empty(len(t)), np.empty(len(t)), np.empty(len(t))
    for b in range(len(series)):
        for j in range(len(t)):
            u = omega[b] / length * t[j]
            s[j] = 4 * (u - np.floor(u) if length == 2 * np.pi else min(u, 1)) - 2
        for i in range(2):
            c, row = series[b, i * count :], y[b, i]
            one[:], two[:] = 0, 0
            for k in range(count - 1, 0, -4):  # Clenshaw's recurrence, four steps a sweep
                c0, c1, c2, c3 = c[k], c[k - 1], c[k - 2], c[k - 3]
                for j in range(len(t)):
                    p = s[j] * one[j] + (c0 - two[j])
                    q = s[j] * p + (c1 - one[j])
                    p = s[j] * q + (c2 - p)
                    one[j], two[j] = s[j] * p + (c3 - q), p
            for j in range(len(t)):
                row[j] = one[j] - 0.5 * s[j] * two[j] + origin[i]
    return y


@in_place
def _advance(
    u: np.ndarray,
    response: np.ndarray,
    free: np.ndarray,
    g: np.ndarray,
    kept: np.ndarray,
    changes: np.ndarray,
    k: int,
    progress: np.ndarray,
    inputs: int,
    target: float,
) -> bool:
    """Take pass k, and keep the forcing of each member that stops at it. True when all have."""
    points, finished = u.shape[1] // inputs, True
    for b in range(len(u)):
        if progress[b, STEPS]:
            continue
        change = 0.0
        for i in range(inputs):
            state, forced, base = (
                u[b, i * points :],
                response[b, i * points :],
                free[b, i * points :],
            )
            first, moved, varied = forced[0] + base[0], 0.0, 0.0
            for j in range(points):
                new = forced[j] + base[j]
                moved += abs(new - state[j])
                varied += abs(new - first)
                state[j] = new
            # Against the variation, not the size: a small swing about a large mean needs it.
            moved /= max(varied, 1e-5 * points * abs(first), 1e-300)
            change = max(change, moved) if np.isfinite(moved + varied) else np.inf
        changes[k, b] = change
        progress[b, GAIN] += change / changes[0, b] if k and changes[0, b] > 1e-10 else k == 0
        falling = k > 0 and change <= max(0.7 * changes[k - 1, b], 1e-10)
        converged = falling and change * progress[b, GAIN] <= max(target, 1e-14)
        stalled = k >= 8 and change > 0.5 * changes[k - 4, b]
        if converged or stalled or not np.isfinite(change) or k == len(changes) - 1:
            progress[b, STEPS], progress[b, DIVERGED] = k + 1, not converged and change > 1e-9
            _store(kept[b], g[b])
            if not converged:
                _store(u[b], free[b])
        else:
            finished = False
    return finished


@compiled
def iterate(
    read: Map,
    green: Map,
    terms: Any,
    linear: np.ndarray,
    guess: np.ndarray,
    inputs: int,
    passes: int,
    target: float,
) -> Any:
    """u ← linear + G g(u), from `guess` or, if that is empty, the linear solution.

    Returns the last forcing and the progress.
    """
    free = apply(read, linear)
    u = guess.copy() if len(guess) else free.copy()
    changes, progress = np.empty((passes, len(u))), np.zeros((len(u), 3))
    g = evaluate(terms, u)
    kept = np.empty_like(g)
    for k in range(passes):
        if _advance(u, apply(green, g), free, g, kept, changes, k, progress, inputs, target):
            break
        g = evaluate(terms, u)
    return kept, progress


@njit(cache=True, nogil=True, fastmath=True, _nrt=False)
def _largest(values: np.ndarray, offset: float) -> float:
    """For finite values only: that is what lets it vectorise."""
    largest = 0.0
    for j in range(len(values)):
        size = abs(values[j] + offset)
        largest = size if size > largest else largest
    return largest


@in_place
def _judge(
    report: np.ndarray,
    heads: np.ndarray,
    own: np.ndarray,
    defect: np.ndarray,
    progress: np.ndarray,
    tail: np.ndarray,
    spread: np.ndarray,
    origin: np.ndarray,
    prior: np.ndarray,
    tol: float,
    limit: float,
) -> int:
    states, points = len(origin), own.shape[1] // len(origin)
    width = heads.shape[1] // states
    pending = 0
    for b in range(len(own)):
        total = progress[b, GAIN]
        row = defect[b]
        for j in range(len(row)):
            total += abs(row[j])
        if not np.isfinite(total):
            report[b, ERROR] = np.inf
            pending += 1
            continue
        for i in range(states):
            peak = _largest(own[b, i * points : (i + 1) * points], origin[i])
            report[b, PEAK + i] = max(peak, prior[b, i]) if len(prior) else peak
        error, unresolved = 0.0, 0.0
        for i in range(states):
            noise, peak = 0.0, max(report[b, PEAK + i], 1e-300)
            for j in range(states):
                noise += spread[i, j] * report[b, PEAK + j]
            error = max(
                error, (_largest(defect[b, i * points : (i + 1) * points], 0.0) - noise) / peak
            )
            last = 0.0
            for j in tail:
                last = max(last, abs(heads[b, i * width + j]))
            unresolved = max(unresolved, (last - noise) / peak)
        error = max(error * progress[b, GAIN], min(ROUNDING, tol))
        good = error <= tol or (error <= limit and not progress[b, DIVERGED])
        report[b, ERROR], report[b, TAIL], report[b, GOOD] = error, unresolved, good
        pending += not good or (error > tol and unresolved > max(tol, 0.01 * error))
    return pending


@compiled
def finish(
    maps: Any,
    output: Map,
    terms: Any,
    linear: np.ndarray,
    check: np.ndarray,
    g: np.ndarray,
    progress: np.ndarray,
    origin: np.ndarray,
    prior: np.ndarray,
    tol: float,
    limit: float,
) -> Any:
    """From the forcing g to heads (eq:combination_outputs), the output and a report.

    The error is how far one more pass moves the answer, made by the window's independent check,
    times the gain. A member is good below `tol`, or below `limit` unless it diverged.
    The last result counts the members that are not good, or that a wider basis would improve.
    """
    to_heads, to_inputs, to_compared, check_green, tail, spread = maps
    heads = apply(to_heads, g)
    _accumulate(heads, 1.0, linear)
    own = apply(to_compared, heads)
    defect = apply(check_green, evaluate(terms, apply(to_inputs, heads)))
    _accumulate(defect, 1.0, check)
    _accumulate(defect, -1.0, own)
    report = np.zeros((len(heads), PEAK + len(origin)))
    pending = _judge(report, heads, own, defect, progress, tail, spread, origin, prior, tol, limit)
    return heads, apply(output, heads), report, pending


@compiled
def finish_in_phase(
    maps: Any,
    to_series: np.ndarray,
    given: Any,
    linear: np.ndarray,
    check: np.ndarray,
    g: np.ndarray,
    progress: np.ndarray,
    origin: np.ndarray,
    tol: float,
    limit: float,
    rotation: np.ndarray,
    omega0: float,
    ratio: np.ndarray,
    periods: float,
    t: np.ndarray,
    length: float,
) -> Any:
    """`finish` for a window in τ, with the output at the times t, and then ω."""
    terms, omega = (given[0], in_phase(given[1], rotation, omega0, ratio)), omega0 * ratio
    for b in range(len(progress)):
        progress[b, GAIN] *= periods  # the error in phase grows with each
    heads, series, report, pending = finish(
        maps, to_series, terms, linear, check, g, progress, origin, np.empty((0, 0)), tol, limit
    )
    return heads, in_time(series, omega, t, length, origin), report, pending, omega
