"""The operations that a graph is made of. Each acts on its operands a, b and c."""

# Leaves: a coordinate or state, a number, a member's parameter, or one result of a CALL.
INPUT, CONSTANT, PARAMETER, RESULT = range(4)

# Polynomial arithmetic. SCALE is a product whose first factor does not depend on the state, and
# DOT is a sum of many nodes with constant weights.
ADD, SUBTRACT, MULTIPLY, SCALE, NEGATE, DOT = range(4, 10)

# Smooth functions.
DIVIDE, SQRT, POWER, ARCTAN2, EXP, EXPM1, LOG, LOG1P, CBRT, ERF, ERFC = range(10, 21)
SIN, COS, TAN, ARCSIN, ARCCOS, ARCTAN, SINH, COSH, TANH, ARCSINH, ARCCOSH, ARCTANH = range(21, 33)

# b where a is not zero, and else c; entry a of a table; a function that runs in Python.
WHERE, LOOKUP, CALL = range(33, 36)

# Switches, which are constant between the places where they jump. All that is piecewise is built
# on them, so a function is smooth for as long as none of its switches changes. KINK is a <= b and
# INTERVAL is the place of a in a table, for functions that stay continuous there, such as abs.
KINK, INTERVAL, LESS, LESS_EQUAL, SIGN, FLOOR = range(36, 42)

FIRST_SWITCH, FIRST_JUMP = KINK, LESS

# The operation behind each NumPy function that has one of its own.
BY_NAME = dict(
    sqrt=SQRT, exp=EXP, expm1=EXPM1, log=LOG, log1p=LOG1P, cbrt=CBRT, erf=ERF, erfc=ERFC,
    sin=SIN, cos=COS, tan=TAN, arcsin=ARCSIN, arccos=ARCCOS, arctan=ARCTAN,
    sinh=SINH, cosh=COSH, tanh=TANH, arcsinh=ARCSINH, arccosh=ARCCOSH, arctanh=ARCTANH,
    sign=SIGN, floor=FLOOR,
)  # fmt: skip


def can_hide(operation: int) -> bool:
    """Whether it can make a feature too narrow to show at the points where it is sampled.

    Polynomial arithmetic, sines and cosines cannot: they show wherever they are sampled.
    """
    return operation > DOT and operation not in (SIN, COS)
