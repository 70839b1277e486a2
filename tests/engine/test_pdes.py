"""Any PDE, against closed forms and conserved quantities."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import linalg, special

import ptlpinn as ptl
from study.experiments import random_fields
from study.experiments.fields import FIELDS
from study.references.errors import peak_error

L, PI, N = np.linspace, np.pi, ptl.Neumann
T, X = L(0, 1, 11), L(-1, 1, 41)


def check(problem, exact, t=T, x=X, tol=1e-6, **options):
    sol = ptl.solve(problem, t, x, tol=tol, **options)
    assert sol.success, sol.message
    grid = np.meshgrid(*(x if isinstance(x, tuple) else [x]), t, indexing="ij")
    wanted = np.array(exact(*grid))
    assert sol.y.shape == wanted.shape
    assert np.abs(sol.y - wanted).max() < tol * np.abs(wanted).max()
    return sol


def cole_hopf(x, t, viscosity):
    s, weights = special.roots_hermite(200)
    y = x[..., None] - np.sqrt(4 * viscosity * t)[..., None] * s
    kernel = weights * np.exp(-(np.cos(PI * y) + 1) / (2 * PI * viscosity))
    return -(np.sin(PI * y) * kernel).sum(-1) / kernel.sum(-1)


@pytest.mark.parametrize("boundary", ["periodic", (0, 0)])
@pytest.mark.parametrize(
    "rhs", [lambda t, x, u, v: v * u.xx - u * u.x, lambda t, x, u, v: (v * u.x - u**2 / 2).x]
)
def test_burgers(rhs, boundary):
    problem = ptl.PDE(rhs, lambda x: -np.sin(PI * x), (-1, 1), boundary, (0.02,))
    sol = check(problem, lambda x, t: cole_hopf(x, t, 0.02))
    assert sol(0.55, 0.013) == pytest.approx(
        cole_hopf(np.array(0.013), np.array(0.55), 0.02), abs=1e-6
    )


def test_a_soliton_of_korteweg_de_vries():
    def exact(x, t):
        return 2 / np.cosh(x - 4 * t) ** 2

    check(
        ptl.PDE(lambda t, x, u: -6 * u * u.x - u.xxx, lambda x: exact(x, 0), (-15, 20)),
        exact,
        x=L(-15, 20, 71),
    )


def test_a_soliton_of_schroedinger_from_a_real_start():
    problem = ptl.PDE(
        lambda t, x, u: 0.5j * u.xx + 1j * abs(u) ** 2 * u, lambda x: 1 / np.cosh(x), (-20, 20)
    )
    check(problem, lambda x, t: np.exp(0.5j * t) / np.cosh(x), x=20 * X)


def front(x, t):
    return (1 + np.exp(x / 6**0.5 - 5 * t / 6)) ** -2


def front_slope(x, t):
    return -2 / 6**0.5 * front(x, t) * (1 - front(x, t) ** 0.5)


@pytest.mark.parametrize("left", [lambda t: front(-5, t), N(lambda t: front_slope(-5, t))])
@pytest.mark.parametrize("right", [lambda t: front(5, t), N(lambda t: front_slope(5, t))])
def test_a_travelling_front_between_any_ends(left, right):
    problem = ptl.PDE(
        lambda t, x, u: u.xx + u * (1 - u), lambda x: front(x, 0), (-5, 5), (left, right)
    )
    check(problem, front, 3 * T, 5 * X)


@pytest.mark.parametrize("boundary", ["periodic", (lambda t: -np.exp(-t), lambda t: -np.exp(-t))])
def test_coefficients_that_depend_on_x_t_and_u(boundary):
    def rhs(t, x, u):
        exact, diffusion = np.cos(PI * x) * np.exp(-t), 1 + 0.5 * np.sin(PI * x + t)
        return (diffusion + u**2) * u.xx + (PI**2 * (diffusion + exact**2) - 1) * exact

    check(
        ptl.PDE(rhs, lambda x: np.cos(PI * x), (-1, 1), boundary),
        lambda x, t: np.cos(PI * x) * np.exp(-t),
    )


@pytest.mark.parametrize("options", [{}, {"method": "standard"}], ids=str)
@pytest.mark.parametrize("boundary", ["periodic", (N(0), N(0))])
def test_a_wave_as_two_fields(boundary, options):
    problem = ptl.PDE(
        lambda t, x, u: [u[1], u[0].xx], lambda x: [np.cos(PI * x), 1], (-1, 1), boundary
    )
    check(
        problem,
        lambda x, t: [
            t + np.cos(PI * x) * np.cos(PI * t),
            1 - PI * np.cos(PI * x) * np.sin(PI * t),
        ],
        **options,
    )


def test_a_field_that_does_not_diffuse_takes_no_boundary_values():
    problem = ptl.PDE(
        lambda t, x, u: [u[0].xx, u[0] - u[1]], lambda x: [np.sin(PI * x), 1 + x], (-1, 1), (0, 0)
    )

    def exact(x, t):
        mode = np.sin(PI * x)
        return [
            mode * np.exp(-(PI**2) * t),
            (1 + x) * np.exp(-t) + mode * (np.exp(-t) - np.exp(-(PI**2) * t)) / (PI**2 - 1),
        ]

    check(problem, exact)


def heat(t, x, u):
    return 0.01 * u.xx


def spread(x, t):
    return x / np.sqrt(0.04 * t + 1e-300)


@pytest.mark.parametrize(
    "initial, boundary, exact",
    [
        (lambda x: 1.0 * (x < 0.01), (1, 0), lambda x, t: special.erfc(spread(x - 0.01, t)) / 2),
        (
            lambda x: 1.0 * (abs(x) < 0.21),
            "periodic",
            lambda x, t: (special.erf(spread(x + 0.21, t)) - special.erf(spread(x - 0.21, t))) / 2,
        ),
        (
            lambda x: np.exp(-((x / 1e-3) ** 2)),
            (N(0), 0),
            lambda x, t: np.exp(-(x**2) / (1e-6 + 0.04 * t)) / np.sqrt(1 + 4e4 * t),
        ),
        (0, (1, 0), lambda x, t: special.erfc(spread(x + 1, t)) * (t > 0)),
        (
            0,
            (lambda t: 1.0 * (t > 0.25), 0),
            lambda x, t: special.erfc(spread(x + 1, np.maximum(t - 0.25, 0))) * (t > 0.25),
        ),
    ],
)
def test_heat_from_rough_data(initial, boundary, exact):
    check(ptl.PDE(heat, initial, (-1, 1), boundary), exact)


def test_a_brief_source_in_time():
    problem = ptl.PDE(
        lambda t, x, u: (
            u.xx + 1e3 * (0.4301 < t < 0.4311) + np.exp(-(((t - 0.77) / 1e-3) ** 2)) * 1e3
        ),
        0,
        (-1, 1),
    )
    check(problem, lambda x, t: (t > 0.44) + PI**0.5 * (t > 0.78) + 0 * x)


def test_kuramoto_sivashinsky_and_cahn_hilliard_keep_their_mean():
    x = L(0, 20, 200, endpoint=False)
    for rhs in (lambda t, x, u: -u * u.x - u.xx - u.xxxx, lambda t, x, u: (u**3 - u - u.xx).xx):
        sol = ptl.solve(ptl.PDE(rhs, lambda x: 0.2 + 0.5 * np.cos(PI * x / 5), (0, 20)), 10 * T, x)
        assert sol.success and np.ptp(sol.y[:, -1] - sol.y[:, 0]) > 0.5
        np.testing.assert_allclose(sol.y.mean(axis=0), 0.2, atol=1e-6)


def vorticity(t, x, w):
    stream = -w.inverse_laplacian
    return 0.05 * (w.xx + w.yy) - stream.y * w.x + stream.x * w.y


def test_taylor_green_vortices_decay():
    problem = ptl.PDE(vorticity, lambda x: np.sin(x[0]) * np.sin(2 * x[1]), [(0, 2 * PI)] * 2)
    sol = check(
        problem,
        lambda x, y, t: np.sin(x) * np.sin(2 * y) * np.exp(-0.25 * t),
        x=(L(0, 6, 7), L(0, 6, 9)),
    )
    assert sol(0.5, (1, [2, 3])).shape == (2,) and sol.plot().get_title() == "t = 1"
    plt.close("all")


@pytest.mark.parametrize(
    "boundary, steady, mode",
    [
        ((N(0), N(0)), lambda x, y: 1, lambda x, y: np.cos(PI * x) * np.cos(PI * y)),
        ((2, 2), lambda x, y: 2, lambda x, y: np.sin(PI * x) * np.sin(PI * y)),
        (["periodic", (0, N(1))], lambda x, y: y, lambda x, y: np.sin(PI * x) * np.sin(PI * y)),
        ([(-1, 1), (N(0), N(0))], lambda x, y: x, lambda x, y: np.sin(PI * x) * np.cos(PI * y)),
        ([(N(1), 1), "periodic"], lambda x, y: x, lambda x, y: np.sin(PI * x) * np.cos(PI * y)),
    ],
)
def test_a_plate(boundary, steady, mode):
    # Each mode must meet the conditions, so a side with u_x set ends where its slope vanishes.
    mixed = [isinstance(b, tuple) and isinstance(b[0], N) != isinstance(b[1], N) for b in boundary]
    domain = [(-0.5 if mixed[0] else -1, 1), (0, 1.5 if mixed[1] else 2)]

    def exact(x, y, t):
        return steady(x, y) + mode(x, y) * np.exp(-0.2 * PI**2 * t)

    problem = ptl.PDE(lambda t, x, u: 0.1 * (u.xx + u.yy), lambda x: exact(*x, 0), domain, boundary)
    check(problem, exact, x=tuple(L(*ends, 9) for ends in domain))


BURGERS = ptl.PDE(
    lambda t, x, u, v, c: v * u.xx - c * u * u.x, lambda x: -np.sin(PI * x), (-1, 1), args=(0.3, 1)
)


@pytest.mark.parametrize("method", ["standard", "pade"])
def test_series(method):
    sol = check(BURGERS, lambda x, t: cole_hopf(x, t, 0.3), method=method)
    np.testing.assert_allclose(
        sol.corrections[0], -np.outer(np.sin(PI * X), np.exp(-0.3 * PI**2 * T)), atol=1e-6
    )


def test_batches_jacobians_and_pickles():
    solver, grid = ptl.Solver(BURGERS, T, X), np.meshgrid(X, T, indexing="ij")
    sweep = solver.solve(args=(np.array([0.1, 0.2]), 1))
    assert peak_error(sweep.y, np.array([cole_hopf(*grid, v) for v in (0.1, 0.2)]), True) < 1e-6
    np.testing.assert_allclose(solver.solve(initial=[0.5, np.cos]).y[0], 0.5)
    slopes = solver.jacobian("args")["args"]
    np.testing.assert_allclose(
        slopes[..., 0], (cole_hopf(*grid, 0.30001) - cole_hopf(*grid, 0.29999)) / 2e-5, atol=1e-5
    )
    sol = pickle.loads(pickle.dumps(ptl.solve(ptl.PDE(heat, np.cos, (-PI, PI)), T, X)))
    assert sol(0.5, 0.0) == pytest.approx(np.exp(-0.005))


@pytest.mark.parametrize(
    "rhs, t, message",
    [
        (lambda t, x, u: -u.xx, T, "ill-posed"),
        (heat, -T, "ill-posed"),
        (lambda t, x, u: u * u.xx, T, "ill-posed"),
        (lambda t, x, u: u.xxxx, T, "ill-posed"),
        (lambda t, x, u: -u * u.x, T, "resolution"),
    ],
)
def test_hopeless_problems_say_why(rhs, t, message):
    with pytest.warns(ptl.ConvergenceWarning, match=message):
        assert not ptl.solve(ptl.PDE(rhs, lambda x: np.sin(PI * x), (-1, 1)), t, X).success


def guarded(t, x, u):
    return u.xx + (1 if isinstance(t, np.floating) else 0)


@pytest.mark.parametrize(
    "rhs, boundary, message",
    [
        (heat, (0,), "two ends"),
        (heat, (0, 0, 0), "two ends"),
        (heat, "neumann", "'periodic'"),
        (lambda t, x, u: -u.x, (0, 0), "order 1"),
        (lambda t, x, u: -u.xxxx, (0, 0), "order 4"),
        (lambda t, x, u: u.inverse_laplacian, (0, 0), "periodic"),
        (lambda t, x, u: u.yy, "periodic", "only x"),
        (lambda t, x, u: special.j1(u), "periodic", "calls j1"),
        (lambda t, x, u: (np.where(u > 0, 1, 2) * u.x).x, "periodic", "jumps"),
        (lambda t, x, u: [u, u], "periodic", "one value"),
        (guarded, "periodic", "another path"),
        (lambda t, x, u: u.xx - np.mean(u), "periodic", "mean over space"),
        (lambda t, x, u: u.xx - u / np.max(abs(u)), (0, 0), "max over space"),
        (lambda t, x, u: np.roll(u, 1) - u, "periodic", "roll over space"),
        (lambda t, x, u: 1j * u.xx - np.linalg.norm(u) * u, "periodic", "norm over space"),
        (lambda t, x, u: u.xx + np.add.reduce(x), "periodic", "over space"),
    ],
)
def test_refused(rhs, boundary, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ptl.solve(ptl.PDE(rhs, lambda x: np.sin(PI * x), (-1, 1), boundary), T, X)


@pytest.mark.parametrize("index", range(len(random_fields.KINDS)))
def test_random_pdes(index):
    found = random_fields.trial(1, index)
    assert found["success"] and found["error"] < found["tol"]


@pytest.mark.parametrize(
    "name, end, tol",
    [("Gray–Scott", 3, 1e-3), ("Fisher–KPP plate", 11, 1e-6), ("Navier–Stokes", 4, 1e-5)],
)
def test_two_dimensions_against_etdrk4(name, end, tol):
    field = FIELDS[name]._replace(t=FIELDS[name].t[:end])
    sol = field.solve(tol)
    assert sol.success and field.error(sol.y, field.classical(96, field.substeps // 2)) < tol


def test_ripples_of_the_iteration_do_not_drive_the_resolution():
    """What a window leaves unsolved looks like a tail, and would call for ever more points."""
    sol = FIELDS["Navier–Stokes"]._replace(t=L(0, 5, 6)).solve(1e-5)
    assert max(sol._whole.parts[0].trajectory.finest.node_shape) <= 120


@pytest.mark.parametrize(
    "x", [L(-1, 1, 40), L(-1, 1, 32, endpoint=False), L(-0.5, 0.75, 21), L(-1, 1, 30) ** 3]
)
def test_a_periodic_field_is_read_on_any_grid(x):
    problem = ptl.PDE(lambda t, x, u: -u.x, lambda x: np.exp(5 * np.sin(PI * x)), (-1, 1))
    check(problem, lambda x, t: np.exp(5 * np.sin(PI * (x - t))), x=x)


@pytest.mark.parametrize(
    "initial",
    [
        lambda x: np.exp(-(x**2)) / np.exp(-(x**2)).max(),
        lambda x: np.cos(x) - np.mean(np.cos(x)),
        lambda x: [1, np.random.default_rng(0).random(np.shape(x))],
        lambda x, rng=np.random.default_rng(0): np.sin(x) + rng.random(),  # noqa: B008
        lambda x, rng=np.random.default_rng(0): rng.random(),  # noqa: B008
    ],
)
def test_an_initial_profile_that_is_no_function_of_one_point_is_refused(initial):
    with pytest.raises(ValueError, match="beforehand"):
        ptl.solve(ptl.PDE(heat, initial, (-1, 1)), T, X)


def test_a_sum_over_fields_or_coordinates_is_allowed():
    fields = ptl.PDE(
        lambda t, x, u: u.xx - np.sum(u) * np.any(t >= 0), lambda x: [1, np.max(1 + 0 * x)], (-1, 1)
    )
    check(fields, lambda x, t: [np.exp(-2 * t)] * 2)
    bump = ptl.PDE(lambda t, x, u: -u, lambda x: np.exp(np.sum(np.cos(PI * x))), [(-1, 1)] * 2)
    check(bump, lambda x, y, t: np.exp(np.cos(PI * x) + np.cos(PI * y) - t), x=(X, X))


@pytest.mark.parametrize("mode", [37, 120, 121, 500])
@pytest.mark.parametrize(
    "envelope",
    [lambda x: 0.1, lambda x: 1e-4, lambda x: 0.1 * np.exp(-100 * np.sin(PI * x / 2) ** 2)],
)
def test_a_ripple_far_finer_than_the_rest_of_a_profile(mode, envelope):
    def profile(x):
        return np.sin(PI * x) + envelope(x) * np.cos(mode * PI * x)

    problem = ptl.PDE(lambda t, x, u: -0.013 * u.x, profile, (-1, 1))
    check(problem, lambda x, t: profile(x - 0.013 * t))


def test_a_ripple_beside_a_kink():
    """|sin| has modes 1/(4k² - 1), each of which only turns."""
    k = np.arange(1, 20_000)

    def exact(x, t):
        kink = (
            np.exp(-4j * np.outer(t[0], k**2)) / (4 * k**2 - 1) @ np.cos(2 * np.outer(k, x[:, 0]))
        )
        return (2 - 4 * kink.T) / PI + 0.01 * np.cos(900 * x) * np.exp(-1j * 900**2 * t)

    problem = ptl.PDE(
        lambda t, x, u: 1j * u.xx, lambda x: abs(np.sin(x)) + 0.01 * np.cos(900 * x), (0, PI)
    )
    check(problem, exact, x=L(0, PI, 41), tol=1e-3)


@pytest.mark.parametrize("size", [3e-5, 1e-4, 1e-2])
def test_a_ripple_on_a_string(size):
    def exact(x, t):
        first, ripple = (np.sin(k * PI * x) * np.cos(k * PI * 0.01 * t) for k in (1, 75))
        return first + size * ripple

    check(ptl.Wave(0.01, 0, lambda x: exact(x, 0), length=1), exact, x=L(0, 1, 41), tol=1e-5)


@pytest.mark.parametrize("mode", [30, 75])
@pytest.mark.parametrize("size", [2e-5, 5e-5])
def test_a_ripple_in_the_velocity_of_a_string(size, mode):
    omega = 0.05 * mode * PI

    def exact(x, t):
        ripple = np.sin(mode * PI * x) * np.sin(omega * t)
        return np.sin(PI * x) * np.cos(0.05 * PI * t) + size * ripple

    string = ptl.Wave(
        0.05, 0, lambda x: exact(x, 0), lambda x: size * omega * np.sin(mode * PI * x), 1
    )
    check(string, exact, x=L(0, 1, 41), tol=1e-5)


@pytest.mark.parametrize("points", [41, 400])
@pytest.mark.parametrize("mode", [120, 121, 240])
def test_a_source_that_coarse_grids_take_for_a_slow_one(mode, points):
    rate = 1e-5 * (mode * PI) ** 2
    problem = ptl.PDE(lambda t, x, u: 1e-5 * u.xx + np.cos(mode * PI * x), 0, (-1, 1))
    check(
        problem,
        lambda x, t: -np.expm1(-rate * t) / rate * np.cos(mode * PI * x),
        x=L(-1, 1, points),
    )


@pytest.mark.parametrize("boundary", ["periodic", (N(), N())])
@pytest.mark.parametrize("axes, seed, end", [(1, 1e-4, 4.5), (2, 1e-4, 4.5), (1, 1e-8, 9.8)])
def test_a_seed_below_tol_grows_into_a_pattern(axes, seed, end, boundary):
    """An activator and a fast inhibitor, which are unstable only near the seed's wavelength."""
    k, reaction, diffusion = (
        30 * PI,
        np.array([[4, -8], [8, -12]]),
        np.array([1, 40]) / (30 * PI) ** 2,
    )

    def rhs(t, x, u):
        return reaction @ (u - 1) + diffusion * (u.xx if axes == 1 else u.xx + u.yy)

    def exact(x, *rest):
        growth = linalg.expm(rest[-1][..., None, None] * (reaction - np.diag(diffusion * k**2)))
        return 1 + seed * np.cos(k * x) * np.moveaxis(growth[..., 0], -1, 0)

    def initial(x):
        return [1 + seed * np.cos(k * (x if axes == 1 else x[0])), 1]

    problem = ptl.PDE(rhs, initial, (-1, 1) if axes == 1 else [(-1, 1)] * 2, boundary)
    x = L(-1, 1, 101)
    sol = check(problem, exact, end * T, x if axes == 1 else (x, x[::25]), tol=1e-2)
    assert np.ptp(sol.y[0, ..., -1]) > 0.2
