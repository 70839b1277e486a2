"""Classical bases as torch modules, so that the paper's method runs on them as on a network."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch

Functions = Callable[[torch.Tensor, int], torch.Tensor]  # from points and a count, to columns

ASPECTS = (0.5, 1, 1.5, 2, 3, 4, 6)  # the highest degree in t, over the highest in x
NORMS = (1, 2, 16)  # in which a pair of degrees is measured: a triangle, an ellipse and a rectangle
STRETCHES = (1, 3, 10, 30, 100)  # of the layer's width, in the logarithm
DECAY_TIMES = ((1.5, 4), (1, 5), (0.5, 5), (0.25, 10))  # ranges, in units of the layer's width
SHARES_OF_DECAYS = (0.25, 0.375, 0.5)  # of the width


def chebyshev(points: torch.Tensor, count: int, length: float, layer: float = 0) -> torch.Tensor:
    """Polynomials on [0, length], or polynomials of log(1 + t / layer) if there is a layer."""
    share = points / length
    if layer:
        share = torch.log1p(points / layer) / torch.log1p(points.new_tensor(length / layer))
    z = 2 * share - 1
    columns = [torch.ones_like(z), z]
    while len(columns) < count:
        columns.append(2 * z * columns[-1] - columns[-2])
    return torch.stack(columns[:count], dim=1)


def sines(points: torch.Tensor, count: int, length: float) -> torch.Tensor:
    """Those that vanish at both ends of [0, length]."""
    return torch.sin(torch.outer(points, torch.pi / length * torch.arange(1, count + 1).to(points)))


def with_decays(t: torch.Tensor, count: int, length: float, times: np.ndarray) -> torch.Tensor:
    """Polynomials for the slow motion, and for the layer an exponential with each decay time."""
    decays = torch.exp(-t[:, None] / t.new_tensor(times))
    return torch.column_stack([chebyshev(t, count - len(times), length), decays])


class InTime(torch.nn.Module):
    """So many functions of t."""

    def __init__(self, in_t: Functions, width: int) -> None:
        super().__init__()
        self.in_t = in_t
        self.width = width

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        """The features at rows of t."""
        return self.in_t(rows[:, 0], self.width)


class Products(torch.nn.Module):
    """Some products of a function of x and one of t, each given by its pair of degrees."""

    def __init__(
        self, in_x: Functions, in_t: Functions, degrees: tuple[tuple[int, int], ...]
    ) -> None:
        super().__init__()
        self.in_x = in_x
        self.in_t = in_t
        self.i, self.j = map(list, zip(*degrees, strict=True))

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        """The features at rows of (x, t)."""
        X = self.in_x(rows[:, 0], max(self.i) + 1)
        T = self.in_t(rows[:, 1], max(self.j) + 1)
        return X[:, self.i] * T[:, self.j]


def products(in_x: Functions, in_t: Functions, width: int) -> Iterator[Products]:
    """Each way to share out a width between x and t, by `ASPECTS` and `NORMS`."""
    pairs = list(itertools.product(range(width), range(width)))
    choices = set()
    for aspect, norm in itertools.product(ASPECTS, NORMS):
        sizes = {(i, j): (aspect * (i + 0.5)) ** norm + (j + 0.5) ** norm for i, j in pairs}
        choices.add(tuple(sorted(sorted(pairs, key=sizes.__getitem__)[:width])))
    return (Products(in_x, in_t, degrees) for degrees in sorted(choices))


def polynomials(width: int, span: float, length: float | None) -> Iterator[torch.nn.Module]:
    """Chebyshev polynomials in t, and in x if the problem has a `length`."""
    in_t = partial(chebyshev, length=span)
    if length is None:
        yield InTime(in_t, width)
    else:
        yield from products(partial(chebyshev, length=length), in_t, width)


def experts(
    width: int, span: float, length: float | None, layer: float
) -> Iterator[torch.nn.Module]:
    """For a PDE, sines in x times polynomials in t. For a stiff ODE, two ways to fit its layer."""
    if length is not None:
        yield from products(partial(sines, length=length), partial(chebyshev, length=span), width)
        return
    for stretch in STRETCHES:
        yield InTime(partial(chebyshev, length=span, layer=stretch * layer), width)
    for (fastest, slowest), share in itertools.product(DECAY_TIMES, SHARES_OF_DECAYS):
        times = layer * np.geomspace(fastest, slowest, int(share * width))
        yield InTime(partial(with_decays, length=span, times=times), width)
