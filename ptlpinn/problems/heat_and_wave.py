"""The paper's two PDEs, as cases of the general one."""

from __future__ import annotations

import functools
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from .. import checks
from ..engine.tracing.equation import Request, side_by_side
from ..engine.tracing.field_equation import FieldBuilder, FieldEquation, FieldModel, Interval
from ..engine.tracing.fields import Derivative
from ..engine.tracing.graph import ZERO
from ..engine.tracing.starts import Starts
from ..engine.tracing.symbols import Symbol
from . import base
from .base import Form
from .pde import FieldProblem, is_pair, profile


def _dirichlet(name: str, value: Any) -> tuple[object, object]:
    if not is_pair(value):
        raise ValueError(
            f"{name} must be (left, right), each a number or a function of t; "
            f"got {reprlib.repr(value)}"
        )
    return base.signal(name, value[0]), base.signal(name, value[1])


_SHARED: dict[str, base.Check] = dict(
    epsilon=checks.number,
    initial=profile,
    length=checks.positive,
    nonlinearity=base.nonlinearity,
    forcing=base.signal,
    boundary=_dirichlet,
)


class _PapersField(FieldProblem):
    """A PDE on 0 <= x <= length whose ε N(u) is named, so that the series is in that ε."""

    epsilon: Any
    initial: Any
    length: Any
    nonlinearity: Any
    forcing: Any
    boundary: Any

    ORDER: ClassVar[int]  # in time
    CONSTANT: ClassVar[str]  # the field whose power ORDER multiplies u_xx

    def check_together(self, changed: Mapping[str, object]) -> None:
        """A batch has one domain."""
        if "length" in self.batch:
            raise ValueError("length must be one number, since a batch shares its points x")

    def intervals(self) -> tuple[Interval, ...]:
        """The domain."""
        return (Interval(0.0, self.length, (False, False)),)

    def differentiable(self) -> dict[str, tuple[int, ...]]:
        """ε and the operator's constant."""
        return {"epsilon": (), self.CONSTANT: ()}

    def equation(self, request: Request) -> FieldEquation:
        """A wave has u_t as its second field."""
        constant = getattr(self, self.CONSTANT)
        numbers = [constant, self.epsilon]
        sides = [None if isinstance(side, float) and side == 0 else side for side in self.boundary]
        forms = tuple([base.form_of(v, numbers) for v in (self.nonlinearity, self.forcing, *sides)])
        build = _kept_model if all(map(base.is_settled, forms)) else _model
        profiles = {name: getattr(self, name) for name in ("initial", "velocity")[: self.ORDER]}
        operator = side_by_side([constant] if self.ORDER == 1 else [1.0, constant * constant])
        return FieldEquation(
            build(type(self), self.intervals(), forms, request),
            Starts(profiles, self.members),
            side_by_side(numbers),
            -operator if request.backward else operator,
            self.epsilon,
            time_order=self.ORDER,
        )


def _model(
    kind: type[_PapersField],
    domain: tuple[Interval, ...],
    forms: tuple[Form, ...],
    request: Request,
) -> FieldModel:
    builder = FieldBuilder(domain, kind.ORDER, request)
    u, u_xx = (Symbol(builder.graph, builder.fields.node(Derivative(0, (k,)))) for k in (0, 2))
    constant, epsilon = builder.parameter(kind.CONSTANT), builder.parameter("epsilon")
    g = base.minus_epsilon_n(builder, forms[0], epsilon, u)
    last = constant**kind.ORDER * u_xx
    if forms[1] is not None:
        last += base.signal_of(builder, "forcing", forms[1], builder.position[0], builder.time)
    ends = [
        u.lift(base.signal_of(builder, f"boundary[{k}]", form, builder.time)).node
        for k, form in enumerate(forms[2:])
    ]
    if kind.ORDER == 1:
        return builder.model([last.node], ends, (0,), [g.node])
    return builder.model(
        [builder.fields.plain[1], last.node], [*ends, ZERO, ZERO], (0,), [ZERO, g.node]
    )


_kept_model: Callable[..., FieldModel] = functools.lru_cache(64)(_model)


@dataclass(frozen=True, repr=False)
class FisherKPP(_PapersField):
    """u_t - D u_xx + ε N(u) = f(x, t), with N = -u(1 - u) by default.

    `initial` is a function of x. `boundary` holds the two values of u at the ends, numbers or
    functions of t.
    """

    diffusion: Any
    epsilon: Any = field()
    initial: Any = field()
    length: Any = 2
    nonlinearity: Any = field(default_factory=lambda: {1: -1, 2: 1})
    forcing: Any = None
    boundary: Any = (0, 0)

    CHECKS = dict(diffusion=checks.positive) | _SHARED
    ORDER, CONSTANT = 1, "diffusion"


@dataclass(frozen=True, repr=False)
class Wave(_PapersField):
    """u_tt - c² u_xx + ε N(u) = f(x, t), with N = u³ by default.

    `initial` and `velocity` are functions of x. `boundary` holds the two values of u at the ends,
    numbers or functions of t.
    """

    speed: Any
    epsilon: Any = field()
    initial: Any = field()
    velocity: Any = None
    length: Any = 2
    nonlinearity: Any = field(default_factory=lambda: {3: 1})
    forcing: Any = None
    boundary: Any = (0, 0)

    CHECKS = dict(speed=checks.positive, velocity=profile) | _SHARED
    ORDER, CONSTANT = 2, "speed"
