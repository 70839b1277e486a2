"""The paper recipe's heads: the fixed equations of its appendix tables, and their loss."""

from __future__ import annotations

import numpy as np
import torch

from .backbone import Array
from .settings import Settings


class Heads:
    """All heads of one table, with one array entry a head."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.count = len(settings.heads)
        self.derivatives = 2 if settings.is_pde else 1
        rng = np.random.default_rng([settings.seed, 2])
        self.amplitudes = []  # of each head's forcing; those not given are drawn from U(0, 2/m)
        for head in settings.heads:
            m = len(head.get("frequencies", ()))
            self.amplitudes.append(head.get("amplitudes") or rng.uniform(0, 2, m) / m)

    def __getitem__(self, key: str) -> np.ndarray:
        return np.array([head[key] for head in self.settings.heads])

    def points(self, rng: np.random.Generator | None = None) -> tuple[np.ndarray, ...]:
        """Equispaced t or (x, t), flattened. With `rng`, jittered away from the edges."""
        s = self.settings
        axes = []
        for size in (s.length, s.span) if s.is_pde else (s.span,):
            axis = np.linspace(0, size, s.points)
            if rng is not None:
                axis[1:-1] += rng.uniform(-0.5, 0.5, s.points - 2) * axis[1]
            axes.append(axis)
        return tuple(a.ravel() for a in np.meshgrid(*axes, indexing="ij"))

    def forcing(self, *points: np.ndarray) -> np.ndarray:
        """The forcing of every head, as (points, heads)."""
        columns = (axis[:, None] for axis in points)
        return (
            self._field_forcing(*columns) if self.settings.is_pde else self._ode_forcing(*columns)
        )

    def _field_forcing(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """logistic · u₀(1 - u₀) for the free solution u₀, plus a mode in x that changes in t."""
        k = np.pi / self.settings.length
        if self.settings.equation == "heat":
            free = np.exp(-self["diffusion"] * k**2 * t)
            timing = np.exp(-self["rate"] * self["diffusion"] * (self["mode"] * k) ** 2 * t)
        else:
            free = np.cos(self["speed"] * k * t)
            timing = np.cos(self["speed"] * self["rate"] * k * t)
        u0 = np.sin(k * x) * free
        return self["logistic"] * u0 * (1 - u0) + np.sin(self["mode"] * k * x) * timing

    def _ode_forcing(self, t: np.ndarray) -> np.ndarray:
        """A sum of cosines. If overdamped, it decays at `mu` times the oscillator's own rates."""
        forcing = np.zeros((len(t), self.count))
        for j, head in enumerate(self.settings.heads):
            if not head.get("frequencies"):
                continue
            zeta, envelope = head["zeta"], 1.0
            shift = np.sqrt(1 - zeta**2) if zeta < 1 else 1
            if mu := head["mu"]:
                slow, fast = head["omega0"] * (-zeta + np.array([1, -1]) * np.sqrt(zeta**2 - 1))
                rates = np.array([mu[0] * slow, mu[1] * slow + mu[2] * fast, mu[3] * fast])
                envelope = np.exp(t * rates).sum(axis=1)
            forcing[:, j] = envelope * (
                np.cos(t * shift * head["frequencies"]) @ self.amplitudes[j]
            )
        return forcing

    def outputs(self, jet: Array, heads: Array) -> Array:
        """H W plus the bias, as (derivative rows, points, states, heads).

        An ODE splits the latent vector between its two states and applies one head to each half.
        """
        states = 1 if self.settings.is_pde else 2
        u = jet.reshape(*jet.shape[:2], states, -1) @ heads[:-1]
        u[0] += heads[-1]
        return u

    def loss(self, u: torch.Tensor, *points: np.ndarray) -> torch.Tensor:
        """The weighted loss of eq:L_k, averaged over the heads."""
        s = self.settings

        def p(key: str) -> torch.Tensor:
            return torch.asarray(self[key])

        f = torch.asarray(self.forcing(*points))
        if s.is_pde:
            value, u_t, u_tt, _, u_xx = u[:, :, 0]
            first, edge = points[1] == 0, (points[0] == 0) | (points[0] == s.length)
            profile = np.sin(np.pi * points[0][first, None] / s.length) * self["amplitude"]
            conditions = [value[first] - torch.asarray(profile), value[edge]]
            if s.equation == "heat":
                residual = [u_t - p("diffusion") * u_xx - p("epsilon") * value * (1 - value) - f]
            else:
                residual = [u_tt - p("speed") ** 2 * u_xx + p("epsilon") * value**3 - f]
                conditions.append(u_t[first])
        else:
            (x, y), (dx, dy) = u.permute(0, 2, 1, 3)
            if s.equation == "oscillator":
                linear = 2 * p("zeta") * p("omega0") * y + p("omega0") ** 2 * x
                residual = [dx - y, dy + linear + p("epsilon") * x**3 - f]
                conditions = [x[0] - p("x0"), y[0] - p("v0")]
            else:
                residual = [dx - x * (1 - y), dy - p("alpha") * y * (x - 1)]
                conditions = [x[0] - p("x0"), y[0] - p("y0")]
        inside, outside = (
            torch.stack([r.square().mean() for r in part]).sum() for part in (residual, conditions)
        )
        return s.loss_weights[0] * inside + s.loss_weights[1] * outside
