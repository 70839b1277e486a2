"""Functions that a solver could misread, and features that it could miss, with known answers."""

import math

import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline, interp1d

import ptlpinn as ptl
from study.references.classical import reference
from study.references.errors import peak_error

L = np.linspace


def solved(fun, y0, t, args=(), **options):
    sol = ptl.solve(ptl.ODESystem.from_rhs(fun, y0, args), t, **options)
    assert sol.success, sol.message
    return sol


def scipy(fun, y0, t, method="DOP853", **options):
    settings = dict(rtol=1e-12, atol=1e-14) | options
    return solve_ivp(fun, (t[0], t[-1]), np.atleast_1d(y0) * 1.0, method, t, **settings).y


def growth_with_a_switch(at):
    t = L(0, 5, 50)
    return 0.9 * np.exp(0.5 * np.minimum(t, at) + 0.1 * np.maximum(t - at, 0))


AT_ONE = 2 * math.log(1 / 0.9)


@pytest.mark.parametrize(
    "condition, at",
    [
        (lambda t, y: np.max(y) > 1, AT_ONE),
        (lambda t, y: np.linalg.norm(y) > 1, AT_ONE),
        (lambda t, y: np.any(t > 1), 1),
        (lambda t, y: y.mean() > 1, AT_ONE),
        (lambda t, y: np.all(y > 1), AT_ONE),
        (lambda t, y: np.median(y) > 1, AT_ONE),
        (lambda t, y: int(t) >= 2, 2),
    ],
)
def test_a_reduction_is_over_one_point(condition, at):
    sol = solved(lambda t, y: (0.1 if condition(t, y) else 0.5) * y, [0.9], L(0, 5, 50))
    np.testing.assert_allclose(sol.y[0], growth_with_a_switch(at), 1e-6)


def test_no_callable_is_guessed_to_take_arrays():
    t, x = L(0, 5, 50), L(0, 1, 21)
    reduced = ptl.Oscillator(
        0.1, 1, 1, lambda u: u**3 * (np.max(u) > 0), lambda t: 1.0 * np.any(t > 1)
    )
    wanted = scipy(lambda t, y: [y[1], (t > 1) - 0.2 * y[1] - y[0] - max(y[0], 0) ** 3], [1, 0], t)
    assert peak_error(ptl.solve(reduced, t).y, wanted) < 1e-6
    heat = ptl.FisherKPP(0.1, 0, lambda x: np.sin(np.pi * np.median(x)), length=1)
    with pytest.raises(ValueError, match="one point at a time"):  # in space it may mean the whole
        ptl.solve(heat, t, x)


INFLOW = interp1d([2000, 2010, 2020], [1, 3, 2])
BRIEF = interp1d([2003, 2005], [4, 4])


def swallowing(t, y, inflow=INFLOW):
    try:
        return inflow(t) - 0.5 * y
    except ValueError:
        return -0.5 * y


def swallowing_all(t, y):
    try:
        rate = {2000.0: 0.5}.get(t, 0.5) + math.gamma(t - 1999) * 0
    except Exception:
        rate = 9.0
    return INFLOW(t) - rate * y


@pytest.mark.parametrize(
    "fun",
    [
        swallowing,
        swallowing_all,
        lambda t, y: swallowing(t, y, BRIEF),
        lambda t, y: (INFLOW(t) if np.isscalar(t) else 0) - 0.5 * y,
        lambda t, y: (t - 2000 if isinstance(t, int | np.floating | float) else 0) - 0.5 * y,
        lambda t, y: (1 if y.dtype.kind == "f" else 0) - 0.5 * y,
        lambda t, y: ((y[0] > 0) + (y[0] > -1)) - 0.5 * y,
    ],
)
def test_a_trace_that_takes_another_branch_is_not_believed(fun):
    t = L(2000, 2020, 41)
    assert peak_error(solved(fun, 1, t).y, scipy(fun, 1, t, max_step=0.05)) < 1e-6


def test_the_swallowed_interpolant():
    sol = solved(swallowing, 1, [2000, 2020])
    assert sol.y[0, -1] == pytest.approx(4.3919, abs=1e-4) and "runs in Python" in sol.message


class Model:
    k = 1.0

    def rhs(self, t, y):
        return -self.k * y


def test_a_kept_solver_sees_what_its_function_reads():
    table, array, model, t = {"k": 1}, np.ones(1), Model(), L(0, 1, 5)
    solvers = [
        ptl.Solver(ptl.ODESystem.from_rhs(lambda t, y: -table["k"] * y, 1), t),
        ptl.Solver(ptl.ODESystem.from_rhs(lambda t, y, k: -k * y, 1, (array,)), t),
        ptl.Solver(ptl.ODESystem.from_rhs(model.rhs, 1), t, method="standard"),
        ptl.Solver(ptl.ODESystem([[0]], lambda y: table["k"] * y, [1]), t),
    ]
    pulse = ptl.Solver(ptl.ODESystem.from_rhs(lambda t, y: table["k"] * (0.3 < t < 0.31), 0), t)
    for k in (1, 3):
        table["k"] = array[0] = model.k = k
        np.testing.assert_allclose(
            [solver.solve().y[0, -1] for solver in solvers], np.exp(-k), atol=1e-6
        )
        assert pulse.solve().y[0, -1] == pytest.approx(0.01 * k)


@pytest.mark.parametrize("offset, power", [(293.15, 4), (293.15, 7), (1e4, 3), (1e6, 2)])
def test_offsets_are_not_multiplied_out(offset, power):
    t = L(0, 5, 50)
    sol = solved(lambda t, y: [offset - y[0], (y[0] - offset) ** power], [offset + 1, 0], t)
    np.testing.assert_allclose(sol.y[1], -np.expm1(-power * t) / power, atol=1e-6 / power)


def test_an_oscillation_about_a_large_mean():
    t = L(0, 20, 50)
    sol = solved(lambda t, y: [y[1], -((y[0] - 10000.1) ** 3)], [10001.1, 0], t)
    np.testing.assert_allclose(sol.y[0] - 10000.1, special.ellipj(t, 0.5)[1], atol=1e-6)


@pytest.mark.parametrize(
    "profile, exact",
    [
        (
            lambda x: 1.0 * (abs(x - 0.4) < 0.01),
            lambda k: np.sin(0.4 * k) * np.sin(0.01 * k) * 4 / k,
        ),
        (
            lambda x: 1.0 * (abs(x - 0.7) < 1e-4),
            lambda k: np.sin(0.7 * k) * np.sin(1e-4 * k) * 4 / k,
        ),
        *(
            (
                lambda x, w=w: np.exp(-(((x - 0.4) / w) ** 2)),
                lambda k, w=w: 2 * np.pi**0.5 * w * np.sin(0.4 * k) * np.exp(-((k * w / 2) ** 2)),
            )
            for w in (0.01, 0.001)
        ),
    ],
)
def test_a_narrow_initial_profile_diffuses(profile, exact):
    t, x, k = L(0, 1, 11), L(0, 1, 101), np.pi * np.arange(1, 200)
    sol = ptl.solve(ptl.FisherKPP(0.1, 0, profile, length=1), t, x)
    wanted = np.sin(np.outer(x, k)) * exact(k) @ np.exp(-0.1 * np.outer(k**2, t[1:]))
    assert sol.success and np.array_equal(sol.y[:, 0].round(12), profile(x).round(12))
    np.testing.assert_allclose(sol.y[:, 1:], wanted, atol=1e-6)


def test_a_narrow_wave_travels_and_a_square_one_is_refused():
    def bump(x):
        return np.exp(-(((x - 0.4) / 0.01) ** 2))

    t, x = L(0, 0.3, 4), L(0, 1, 101)
    sol = ptl.solve(ptl.Wave(1, 0, bump, length=1), t, x, tol=1e-4)
    assert sol.success
    np.testing.assert_allclose(sol.y, (bump(x[:, None] - t) + bump(x[:, None] + t)) / 2, atol=1e-4)
    with pytest.warns(ptl.ConvergenceWarning, match="resolution"):
        assert not ptl.solve(
            ptl.Wave(1, 0, lambda x: 1.0 * (abs(x - 0.4) < 0.01), length=1), t, x
        ).success


def test_a_narrow_source_heats():
    t, x, k = L(0, 1, 11), L(0, 1, 101), np.pi * np.arange(1, 4000)
    problem = ptl.FisherKPP(0.1, 0, 0, 1, forcing=lambda x, t: np.exp(-(((x - 0.4) / 0.002) ** 2)))
    source = 2 * np.pi**0.5 * 0.002 * np.sin(0.4 * k) * np.exp(-((k * 0.001) ** 2))
    wanted = np.sin(np.outer(x, k)) * source / (0.1 * k**2) @ -np.expm1(-0.1 * np.outer(k**2, t))
    assert peak_error(ptl.solve(problem, t, x).y, wanted, True) < 1e-6


@pytest.mark.parametrize(
    "width, place, exp",
    [
        (0.02, 5, np.exp),
        (0.01, 7.3, np.exp),
        (0.02, 3, math.exp),
        (0.02, 5, lambda z: special.erfcx(0 * z) * np.exp(z)),
    ],
)
def test_a_thin_wall_reflects(width, place, exp):
    def fun(t, y):
        return [y[1], 2 * (y[0] - place) / width**2 * exp(-(((y[0] - place) / width) ** 2))]

    assert solved(fun, [0, 1], L(0, 12, 1000)).y[1, -1] == pytest.approx(-1, abs=1e-6)


def test_a_series_does_not_pass_through_a_wall():
    wall = ptl.Oscillator(
        0.1, 1, 0.01, lambda x: -5000 * (x - 5) * np.exp(-(((x - 5) / 0.02) ** 2)), x0=0, v0=1
    )
    with pytest.warns(ptl.ConvergenceWarning):
        assert not ptl.solve(wall, L(0, 12, 1000), order=3).success


@pytest.mark.parametrize(
    "fun, y0",
    [
        (lambda t, h: 1 - 0.5 * np.sqrt(h), 0),
        (lambda t, h: [1 - 0.5 * math.sqrt(h[0])], 0),
        (lambda t, h: [1 - 0.5 * math.sqrt(special.gamma(2 + 0 * t) * h[0])], 0),
        (lambda t, y: 1 - y**1.5, 0),
        (lambda t, y: [1 - y[0], y[0] ** 2.5 / (1 + y[0] ** 2.5) - y[1]], [0, 0]),
        (lambda t, y: [1 - y[0], y[0] ** 2.5 - y[1], y[1] ** 2.5 - y[2]], [0, 0, 0]),
        (lambda t, y: [1 - np.sqrt(y[0]), np.sqrt(y[0]) - np.cbrt(y[1])], [0, 0]),
        (lambda t, y: np.sqrt(t) - y, 0),
    ],
)
def test_a_root_from_zero(fun, y0):
    t = L(0, 30, 80)
    assert peak_error(solved(fun, y0, t).y, scipy(lambda t, y: fun(t, abs(y)), y0, t)) < 1e-6


@pytest.mark.parametrize(
    "root",
    [
        np.sqrt,
        lambda h: np.sqrt(np.maximum(h, 0)),
        lambda h: [math.sqrt(h[0]) if h[0] > 0 else 0.0],
    ],
)
def test_a_tank_drains_and_stays_empty(root):
    t = L(0, 5, 37)
    sol = solved(lambda t, h: -np.array(root(h)), 1, t)
    np.testing.assert_allclose(sol.y[0], np.maximum(1 - t / 2, 0) ** 2, atol=1e-6)


@pytest.mark.parametrize(
    "births, stiffness", [(1 / 3000, 0), (1 / 8000, 0), (1 / 3000, 1e4), (1 / 1500, 0)]
)
def test_an_epidemic_returns(births, stiffness):
    def sir(t, y):
        s, i, fast = y
        return [
            births - 0.6 * s * i - births * s,
            0.6 * s * i - (0.12 + births) * i,
            stiffness * (s - fast),
        ]

    def logarithmic(t, y):
        return [births - 0.6 * y[0] * np.exp(y[1]) - births * y[0], 0.6 * y[0] - 0.12 - births]

    t = L(0, 5000, 500)
    s, log = scipy(logarithmic, [0.999, np.log(0.001)], t, max_step=5)
    assert peak_error(solved(sir, [0.999, 0.001, 1], t).y[:2], np.array([s, np.exp(log)])) < 1e-6


@pytest.mark.parametrize("frequency", [0, 30])
@pytest.mark.parametrize("stiffness", [0, 1e5])
def test_a_state_that_falls_by_eighty_decades_grows_back(frequency, stiffness):
    def fun(t, y):
        return [
            (t - 20) * y[0] - frequency * y[1],
            (t - 20) * y[1] + frequency * y[0],
            stiffness * (1 - y[2]),
        ]

    t = L(0, 40, 81)
    np.testing.assert_allclose(
        np.hypot(*solved(fun, [1, 0, 0.5], t).y[:2]), np.exp(t * t / 2 - 20 * t), atol=2e-6
    )


def doses(t, times, width, rate, start=10):
    """y' = rate - 0.1y during each dose, and -0.1y between them."""
    on = np.clip(t[:, None] - times, 0, width)
    given = (
        -10 * rate * np.expm1(-0.1 * on) * np.exp(-0.1 * np.maximum(t[:, None] - times - width, 0))
    )
    return start * np.exp(-0.1 * t) + given.sum(axis=1)


HALF = 24 / (2 * np.pi) * np.arccos(0.99999)


@pytest.mark.parametrize(
    "is_on, first, width",
    [
        (lambda t: (t - 8.1) % 24 < 0.05, 8.1, 0.05),
        (lambda t: 8.1 <= t - 24 * math.floor(t / 24) < 8.1001, 8.1, 1e-4),
        (lambda t: abs(t % 24 - 8.1) < 0.005, 8.095, 0.01),
        (lambda t: np.cos(2 * np.pi * (t - 8.1) / 24) > 0.99999, 8.1 - HALF, 2 * HALF),
    ],
)
def test_every_dose_is_given(is_on, first, width):
    t = L(0, 168, 169)
    sol = solved(lambda t, y: (2000 if is_on(t) else 0) - 0.1 * y, 10, t)
    assert peak_error(sol.y, doses(t, first + 24 * np.arange(7), width, 2000)[None]) < 1e-6


def test_what_a_failed_solve_keeps_is_right():
    t = L(0, 168, 169)
    problem = ptl.ODESystem.from_rhs(
        lambda t, y: [(2000 if (t - 8.1) % 24 < 0.05 else 0) - 0.1 * y[0], y[1] ** 2],
        [10, 1 / 50.5],
    )
    with pytest.warns(ptl.ConvergenceWarning, match="blows up"):
        y = ptl.solve(problem, t).y
    np.testing.assert_allclose(
        y[0, :51], doses(t, 8.1 + 24 * np.arange(7), 0.05, 2000)[:51], atol=1e-4
    )
    assert np.isnan(y[:, 51:]).all()


def test_breakpoints_and_max_step_find_a_pulse_that_cannot_be_traced():
    def fun(t, y):
        return 1e4 * (3.00011 < special.gamma(2 + 0 * t) * t < 3.00021)

    t = L(0, 10, 3)
    assert solved(fun, 0, t, breakpoints=[3.00011, 3.00021]).y[0, -1] == pytest.approx(1)
    assert solved(lambda t, y: 1e4 * np.exp(-(((t - 3.0021) / 1e-4) ** 2)), 0, t, max_step=1e-3).y[
        0, -1
    ] == pytest.approx(np.pi**0.5)


def test_a_state_that_is_only_rounding_does_not_fail_the_solve():
    def chain(t, y):
        x = np.concatenate([[0], y[:3], [0]])
        return np.concatenate(
            [y[3:], 0.1 * x[2:] + 0.3 * x[:-2] / 3 - 0.2 * x[1:-1] - x[1:-1] ** 3]
        )

    y = solved(chain, [1, 0, -1, 0, 0, 0], t := L(0, 10, 50)).y
    assert np.abs(y[1]).max() < 1e-10
    assert (
        peak_error(y[[0, 3]], scipy(lambda t, y: [y[1], -0.2 * y[0] - y[0] ** 3], [1, 0], t)) < 1e-6
    )


def test_states_of_very_different_sizes():
    t = L(0, 10, 50)
    sol = solved(lambda t, y: [-0.1 * y[0], 1e-24 * y[0] * np.cos(20 * t)], [1e12, 0], t)
    rate = 20j - 0.1
    assert peak_error(sol.y[1:], 1e-12 * (np.expm1(rate * t) / rate).real[None]) < 1e-6


def test_samples_in_time():
    times, values = L(0, 10, 200), np.random.default_rng(0).normal(size=200)
    spline, t = CubicSpline(times, values), L(0, 10, 33)
    sol = solved(lambda t, y: [spline(t), np.interp(t, times, values)], [0, 0], t)
    assert "Python" not in sol.message
    np.testing.assert_allclose(sol.y[0], spline.antiderivative()(t), atol=1e-8)
    assert sol.y[1, -1] == pytest.approx(np.trapezoid(values, times))


@pytest.mark.parametrize("start", [(3.0835, 0.0384), (3.1, 0.02), (3.14, 0.0)])
def test_one_window_sees_how_a_separatrix_amplifies_its_error(start, quiet):
    """The Solver settles on one window at a start from which the iteration converges."""
    t, tol = np.linspace(0, 15, 40), 2.5e-6

    def pendulum(t, y):
        return [y[1], -np.sin(y[0])]

    truth = reference(ptl.ODESystem.from_rhs(pendulum, start), t)
    for first in ([0.5, 0], [2.9, 0.04], [3.05, 0.04]):
        sol = ptl.Solver(ptl.ODESystem.from_rhs(pendulum, first), t, tol=tol).solve(y0=start)
        assert sol.success and peak_error(sol.y, truth) < tol


@pytest.mark.parametrize("tol", [3e-7, 1.5e-7, 1e-8, 7e-9])
def test_the_error_of_a_corner_layer_is_seen_at_the_first_output_time(tol):
    problem = ptl.FisherKPP(0.1, 0.5, lambda x: np.sin(np.pi * x / 2))
    t, x = np.linspace(0, 5, 50), np.linspace(0, 2, 50)
    sol = ptl.solve(problem, t, x, tol=tol)
    assert sol.success and peak_error(sol.y, reference(problem, t, x, 48), True) < tol
