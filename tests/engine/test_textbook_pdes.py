"""Layers, varying coefficients and each kind of end, against closed forms and finite volumes."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

import ptlpinn as ptl
from study.experiments.textbook import TEXTBOOK
from tests.engine.test_pdes import check

L, PI, N, R = np.linspace, np.pi, ptl.Neumann, ptl.Robin
T, X, SQUARE = L(0, 1, 11), L(0, 1, 21), [(0, 1), (0, 1)]


def value(rhs, initial, ends, x, t, domain=(0, 1), **options):
    sol = ptl.solve(ptl.PDE(rhs, initial, domain, ends), [0, t], x, **options)
    assert sol.success, sol.message
    return sol.y[..., -1].item()


def heat(t, x, u):
    return u.xx


def plate(t, x, u):
    return u.xx + u.yy


@pytest.mark.parametrize("name", TEXTBOOK)
def test_against_finite_volumes(name):
    case = TEXTBOOK[name]
    sol = ptl.solve(case.problem, case.t, case.x)
    assert sol.success and case.error(sol.y, case.reference()) < 1e-6


@pytest.mark.parametrize(
    "name, x, right",
    [
        ("layered wall", 0.5, 1 / 1.1),
        ("drift in one layer", 0.5, 1.2823667),
        ("cylinder", 0, 0.84835511),
        ("graded rod", 0.5, 0.24818070),
        ("Black–Scholes", 100, 10.450584),
        ("cooled slab", 1, 0.17520066),
    ],
)
def test_one_sensor(name, x, right):
    sol = ptl.solve(TEXTBOOK[name].problem, [0, TEXTBOOK[name].end], x, tol=1e-8)
    assert sol.success and sol.y.shape == (1, 2) and sol.y[0, 1] == pytest.approx(right, rel=2e-7)


def by_statements(x):
    if x >= 0.3:
        return 0.1
    return 1


CONDUCTIVITIES = [
    lambda x: 1 if x < 0.3 else 0.1,
    by_statements,
    lambda x: np.where(x < 0.3, 1, 0.1),
    lambda x: 1 - 0.9 * (x > 0.3),
    lambda x: 1 - 0.9 * np.heaviside(x - 0.3, 0.5),
    lambda x: 0.55 - 0.45 * np.sign(x**2 - 0.09),
    lambda x: 1 - 0.9 * np.floor(x + 0.7),
    lambda x: np.interp(x, [0.3 - 1e-9, 0.3 + 1e-9], [1, 0.1]),
    lambda x: np.select([x < 0.3, x < 2], [1, 0.1]),
    lambda x: np.piecewise(x, [x < 2, x < 0.3], [0.1, lambda x: 1]),
    lambda x: [1, 0.1][int(x > 0.3)],
    lambda x: [1, 0.1][np.searchsorted([0.3], x)],
    lambda x: np.maximum(1 - 2 * (x > 0.3), 0.1),
]


@pytest.mark.parametrize("k", CONDUCTIVITIES)
def test_a_jump_however_it_is_written(k):
    assert value(lambda t, x, u: (k(x) * u.x).x, 0, (1, 0), 0.3, 99) == pytest.approx(7 / 7.3)


@pytest.mark.parametrize("width", [1e-3, 1e-5])
def test_a_joint_that_is_steep_and_has_no_switch(width):
    def k(x):
        return 0.55 - 0.45 * np.tanh((x - 0.31) / width)

    near = [0.31 - 20 * width, 0.31, 0.31 + 20 * width]
    resistance = integrate.quad(lambda x: 1 / k(x), 0, 1, points=near)[0]
    found = value(lambda t, x, u: (k(x) * u.x).x, lambda x: 1 - x, (1, 0), 0.5, 99)
    assert found == pytest.approx(5 / resistance, abs=1e-6)


@pytest.mark.parametrize(
    "k",
    [
        lambda x, u: 0.55 - 0.45 * (x - 0.5) / np.sqrt((x - 0.5) ** 2),
        lambda x, u: 0.1 + 0.9 / PI * np.arctan2(0, x - 0.51),
        lambda x, u: 0.55 + 0.45 * np.tanh((u - 0.5) / 1e-12),
    ],
)
def test_a_jump_with_no_switch_fails(k):
    problem = ptl.PDE(lambda t, x, u: (k(x, u) * u.x).x, lambda x: 1 - x, (0, 1), (1, 0))
    with pytest.warns(ptl.ConvergenceWarning):
        assert not ptl.solve(problem, 50 * T, L(0, 1, 41)).success


def flux_in_each_branch(t, x, u):
    if x < 0.3:  # noqa: SIM108
        flux = u.x
    else:
        flux = 0.1 * u.x
    return flux.x


K = CONDUCTIVITIES[0]


@pytest.mark.parametrize(
    "rhs, right",
    [
        (flux_in_each_branch, 7 / 7.3),
        (lambda t, x, u: (K(x) * u.x).x / (1 + 4 * (x < 0.3)), 7 / 7.3),
        (lambda t, x, u: (K(x) + 0 * x).x * u.x + K(x) * u.xx, 7 / 7.3),
        (lambda t, x, u: K(x) * u.xx, 0.7),
        (lambda t, x, u: u.xx + (1.0 * (x > 0.3)).x, 0.7 + 0.21),
        (lambda t, x, u: ((1 + abs(x - 0.3)) * u).xx, 0.7 * 1.3),
        (lambda t, x, u: ((1 if x < 0.3 else 0.7 + x) * u).xx, 0.7),
        (lambda t, x, u: ((1e-4 if abs(x - 0.2001) < 5e-5 else 1) * u.x).x, 0.7 / 1.9999),
    ],
)
def test_what_each_form_means_at_a_jump(rhs, right):
    assert value(rhs, 0, (1, 0), 0.3, 300) == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize(
    "rhs, boundary",
    [
        (lambda t, x, u: ((1 if u > 0.5 else 0.1) * u.x).x, (1, 0)),
        (lambda t, x, u: (np.where(u > 0.5, 1, 0.1) * u.x).x, (1, 0)),
        (lambda t, x, u: ((1 if u > 1.5 else 0.1) * u.x).x + 9, (1, 0)),
        (lambda t, x, u: ((1 if x < t else 0.1) * u.x).x, (1, 0)),
        (lambda t, x, u: (K(x) * u).xx, (1, 0)),
        (lambda t, x, u: (u + np.maximum(u, 0.5)).xx, (1, 0)),
        (lambda t, x, u: (K(x) * u.x).x - 1e-3 * u.xxxx, "periodic"),
        (lambda t, x, u: (K(x) * u).inverse_laplacian, "periodic"),
    ],
)
def test_a_jump_that_we_cannot_follow_is_refused(rhs, boundary):
    with pytest.raises((ValueError, TypeError), match="jumps|inverse Laplacian"):
        value(rhs, lambda x: 1 - x, boundary, 0.5, 1)


def test_a_branch_on_u_whose_flux_is_continuous():
    """The flux is the slope of u + max(u - 1/2, 0)³, which comes to rest as a straight line."""

    def rhs(t, x, u):
        return ((1 + 3 * (u - 0.5) ** 2 if u > 0.5 else 1) * u.x).x

    found = value(rhs, lambda x: 1 - x, (1, 0), 1 - (0.8 + 0.3**3) / 1.125, 9, tol=1e-4)
    assert found == pytest.approx(0.8, abs=1e-4)


def test_jumps_on_a_periodic_axis():
    """At rest the flux is one constant, at the seam too."""
    source = value(lambda t, x, u: u.xx + np.sign(0.5 - x), 0, "periodic", 0.25, 9, tol=1e-8)
    assert source == pytest.approx(1 / 32, rel=1e-8)
    for k, resistance in (K, lambda x: 10 * x - 2.7), (lambda x: 1 + x, np.log1p):
        rise = value(lambda t, x, u, k=k: (k(x) * (u.x + 1)).x, 0, "periodic", 0.5, 30)
        rise -= value(lambda t, x, u, k=k: (k(x) * (u.x + 1)).x, 0, "periodic", 0.0, 30)
        assert rise == pytest.approx(resistance(0.5) / resistance(1) - 0.5, abs=1e-6)


@pytest.mark.parametrize("axis", [N(0), None])
@pytest.mark.parametrize(
    "rhs",
    [
        lambda t, x, u: u.xx + 2 * u.x / x,
        lambda t, x, u: (x**2 * u.x).x / x**2,
        lambda t, x, u: (x * u).xx / x,
    ],
)
def test_a_sphere_in_each_form(rhs, axis):
    n = np.arange(1, 20)
    right = -2 * np.sum((-1.0) ** n * np.exp(-0.1 * (n * PI) ** 2))
    assert value(rhs, 1, (axis, 0), 0, 0.1) == pytest.approx(right, abs=1e-6)


def test_a_drum():
    k = special.jn_zeros(0, 3)[-1]
    problem = ptl.PDE(
        lambda t, x, u: [u[1], u[0].xx + u[0].x / x],
        lambda x: [special.j0(k * x), 0],
        (0, 1),
        (None, 0),
    )
    check(
        problem,
        lambda x, t: special.j0(k * x) * np.array([np.cos(k * t), -k * np.sin(k * t)]),
        x=X,
    )


def test_black_scholes_backwards_from_expiry():
    def rhs(t, x, u):
        return -0.02 * x**2 * u.xx - 0.05 * (x * u.x - u)

    problem = ptl.PDE(rhs, lambda x: max(x - 100, 0), (0, 400), (None, N(1)))
    assert ptl.solve(problem, [1, 0], 100, tol=1e-7).y[0, 1] == pytest.approx(10.450584, abs=3e-5)


@pytest.mark.parametrize("options", [{}, {"method": "standard"}], ids=str)
@pytest.mark.parametrize("h", [1e-3, 2, 1e9])
def test_cooling_at_both_ends(h, options):
    k = optimize.brentq(lambda k: k * np.sin(k) - h * np.cos(k), 0, PI / 2, xtol=1e-15)
    problem = ptl.PDE(heat, lambda x: 3 + np.cos(k * x), (-1, 1), (R(h, -1, 3 * h), R(h, 1, 3 * h)))
    check(problem, lambda x, t: 3 + np.cos(k * x) * np.exp(-k * k * t), **options)


def test_an_end_that_feeds_the_field():
    problem = ptl.PDE(heat, np.exp, (-1, 1), (R(1, -1), R(-2, 2)))
    check(problem, lambda x, t: np.exp(x + t))
    with pytest.raises(ValueError, match="method='auto'"):
        ptl.solve(problem, T, X, order=3)


def test_a_pulse_that_flows_in():
    def pulse(x, t):
        return np.exp(-400 * (t - x - 0.4) ** 2)

    check(ptl.PDE(lambda t, x, u: -u.x, 0, (0, 1), (lambda t: pulse(0, t), None)), pulse, x=X)


def test_an_end_that_starts_with_a_kink():
    problem = ptl.PDE(lambda t, x, u: u.xx + 1, 0, (0, 1), (abs, abs))
    check(problem, lambda x, t: t, x=X)


def test_sound_in_a_closed_pipe():
    problem = ptl.PDE(
        lambda t, x, u: [-u[1].x, -u[0].x],
        lambda x: [np.sin(PI * x), 0],
        (0, 1),
        ([0, None], [0, None]),
    )
    check(
        problem,
        lambda x, t: [np.sin(PI * x) * np.cos(PI * t), -np.cos(PI * x) * np.sin(PI * t)],
        x=X,
    )


@pytest.mark.parametrize(
    "rhs, boundary, message",
    [
        (heat, (None, 0), "needs a condition"),
        (lambda t, x, u: u.xx + 0.5 * u.x / x, (None, 0), "needs a condition"),
        (lambda t, x, u: 1e-6 * u.xx - u.x, (0, None), "needs a condition"),
        (lambda t, x, u: -u.x, (None, None), "flows in"),
        (lambda t, x, u: u.x, (0, None), "flows out"),
        (lambda t, x, u: -u.x, (0, N(0)), "no slope"),
        (lambda t, x, u: np.array([-1, 1]) * u.x, ([None, 0], [0, None]), "flows in"),
        (lambda t, x, u: u.xx + 2 * u.x / x, (1, 0), "no value on an axis"),
        (heat, ([0, 0], 0), "each of 1 fields"),
        (heat, (N(None), 0), "numbers or functions"),
    ],
)
def test_ends_that_do_not_suit_the_equation(rhs, boundary, message):
    initial = (lambda x: [0, 0]) if isinstance(boundary[1], list) else 0
    with pytest.raises((ValueError, TypeError), match=message):
        ptl.solve(ptl.PDE(rhs, initial, (0, 1), boundary), T, X)


def test_a_flow_that_turns_fails_from_then_on():
    problem = ptl.PDE(
        lambda t, x, u: -np.cos(t) * u.x, np.sin, (0, 1), (lambda t: -np.sin(np.sin(t)), None)
    )
    with pytest.warns(ptl.ConvergenceWarning, match="flow turns"):
        sol = ptl.solve(problem, 3 * T, X)
    assert np.isnan(sol.y[:, 6:]).all()
    np.testing.assert_allclose(sol.y[:, 1], np.sin(X - np.sin(0.3)), atol=1e-6)


@pytest.mark.parametrize(
    "end", [lambda: 0, lambda t, x, u: 0, lambda x, t: 0, lambda t, u: 0, np.add]
)
def test_an_end_function_that_we_do_not_take(end):
    if end is not np.add:
        with pytest.raises(TypeError, match=r"lambda t: .*lambda t, x: "):
            ptl.PDE(heat, 0, (0, 1), (0, N(end)))
    with pytest.raises(TypeError, match="function of the time"):
        ptl.FisherKPP(1, 1, 0, boundary=(end, 0))


@pytest.mark.parametrize("end", [lambda x: x, lambda y: y, lambda u: u])
def test_an_end_function_of_one_argument_gets_the_time(end):
    with pytest.warns(UserWarning, match="given the time"):
        problem = ptl.PDE(lambda t, x, u: u.xx + 1, 0, (0, 1), (end, end))
    check(problem, lambda x, t: t, x=X)


@pytest.mark.parametrize("x", [(0.5, 0.5), (L(0, 1, 11), L(0, 1, 11))])
def test_a_plate_with_one_hot_edge(x):
    sol = ptl.solve(ptl.PDE(plate, 0, SQUARE, [(0, 0), (0, 1)]), [0, 0.5], x)
    assert sol.success and sol(0.5, (0.5, 0.5)) == pytest.approx(0.24997904, abs=1e-6)


def test_a_value_that_varies_along_an_edge():
    ends = [(N(0), N(0)), (0, lambda t, x: np.cos(PI * x[0]))]
    assert value(plate, 0, ends, (0, 0.5), 0.5, SQUARE) == pytest.approx(0.19925194, abs=1e-6)


def test_a_heated_strip():
    ends, n = [(0, 0), (0, lambda t, x: 0.3 < x[0] < 0.7)], PI * np.arange(1, 40)
    terms = 2 * (np.cos(0.3 * n) - np.cos(0.7 * n)) / n * np.sin(n / 2) / (2 * np.cosh(n / 2))
    found = value(plate, 0, ends, (0.5, 0.5), 2, SQUARE, tol=1e-6)
    assert found == pytest.approx(terms.sum(), abs=1e-6)


def mode(x, y, t):
    return np.sin(x + 2 * y + 1) * np.exp(-5 * t)


def mode_y(x, y, t):
    return 2 * np.cos(x + 2 * y + 1) * np.exp(-5 * t)


@pytest.mark.parametrize("mixed", [0, 0.5])
def test_a_plate_with_each_kind_of_edge(mixed):
    ends = [
        (lambda t, x: mode(*x, t), N(lambda t, x: mode_y(*x, t) / 2)),
        (R(3, -1, lambda t, x: 3 * mode(*x, t) - mode_y(*x, t)), lambda t, x: mode(*x, t)),
    ]

    def rhs(t, x, u):
        return plate(t, x, u) + (mixed * (u.xy + 2 * u) if mixed else 0)

    check(ptl.PDE(rhs, lambda x: mode(*x, 0), SQUARE, ends), mode, x=(X, X), tol=1e-5)


def test_a_finite_cylinder():
    k = special.jn_zeros(0, 1)[0]

    def exact(r, z, t):
        return special.j0(k * r) * np.sin(PI * z) * np.exp(-(k * k + PI**2) * t)

    problem = ptl.PDE(
        lambda t, x, u: plate(t, x, u) + u.x / x[0],
        lambda x: exact(*x, 0),
        SQUARE,
        [(N(), 0), (0, 0)],
    )
    check(problem, exact, T / 10, (X, X), tol=1e-5)


def test_a_layered_plate():
    def rhs(t, x, u):
        return (K(x[0]) * u.x).x + (K(x[0]) * u.y).y

    found = value(rhs, 0, [(1, 0), "periodic"], (0.3, 0.4), 99, SQUARE, tol=1e-5)
    assert found == pytest.approx(7 / 7.3, abs=1e-5)


def test_a_porous_medium_from_zero_says_why():
    def barenblatt(x, t):
        return np.maximum(1 - x**2 / (12 * t ** (2 / 3)), 0) / t ** (1 / 3)

    problem = ptl.PDE(lambda t, x, u: (u**2).xx, lambda x: barenblatt(x, 1), (-6, 6), (N(), N()))
    with pytest.warns(ptl.ConvergenceWarning, match="diffusion vanishes"):
        assert not ptl.solve(problem, 1 + T, L(-6, 6, 41)).success


def test_times_before_the_first_output_are_as_accurate():
    sol, t = ptl.solve(TEXTBOOK["sphere"].problem, [0, 10], X), np.array([1e-4, 1e-3])
    near = special.erfc(np.outer(1 - X[1:], 0.5 / np.sqrt(t))) / X[1:, None]
    np.testing.assert_allclose(sol(t)[1:], 1 - near, atol=1e-6)


def test_sweeps_and_jacobians_of_a_wall():
    def rhs(t, x, u, k, edge):
        return ((1 if x < edge else k) * u.x).x

    def right(k, edge):
        return 1 - 0.1 / (edge + (1 - edge) / k)

    solver = ptl.Solver(ptl.PDE(rhs, 0, (0, 1), (1, 0), (0.5, 0.3)), [0, 30], 0.1, tol=1e-5)
    k, edge = np.array([[0.5, 2], [0.2, 0.7]])
    np.testing.assert_allclose(solver.solve(args=(k, edge)).y[:, 0, 1], right(k, edge), atol=1e-5)
    slopes = [right(0.5 + 1e-20j, 0.3).imag * 1e20, right(0.5, 0.3 + 1e-20j).imag * 1e20]
    np.testing.assert_allclose(solver.jacobian("args")["args"][0, 1], slopes, atol=1e-5)
    fixed = ptl.PDE(lambda t, x, u, k: rhs(t, x, u, k, 0.3), 0, (0, 1), (1, 0), (0.5,))
    found = ptl.Solver(fixed, [0, 30], 0.1).jacobian("args")["args"]
    assert found[0, 1, 0] == pytest.approx(slopes[0], abs=1e-6)
