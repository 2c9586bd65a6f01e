"""Special functions, composed of the graph's own operations so that both readers and all derivatives follow."""

import math
from functools import reduce

from ddproj import graph as g
from ddproj.graph import Node

ROOT_TWO_PI = math.sqrt(2 * math.pi)
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)  # B(2k) / (2k (2k - 1))
_STIRLING_FROM = 8  # where that series is good to the last bit
_HALF_STEP = (-1 / 8, 1 / 192, -1 / 640, 17 / 14336)
_HALF_STEP_FROM = 40  # where the first term left out, of order 1 / x^9, is lost in rounding
_QUANTILE_BLEND, _HALLEY_STEPS = 0.5, 3  # the start is then within 0.2, and the error is cubed at each step
_ASINH_IS_LOG_FROM = 1e8  # where 1 + x^2 rounds to x^2


def exp(x: g.Operand) -> Node:
    return g.apply("exp", x)


def log(x: g.Operand) -> Node:
    return g.apply("log", x)


def sqrt(x: g.Operand) -> Node:
    return g.apply("sqrt", x)


def less(a: g.Operand, b: g.Operand) -> Node:
    return g.apply("lt", a, b)


def sign(x: Node) -> Node:
    return g.where(g.apply("eq", x, x), less(0, x) - less(x, 0), math.nan)


def cosh(x: Node) -> Node:
    return 0.5 * (exp(x) + exp(-x))


def sinh(x: Node) -> Node:
    """Not a difference of exponentials, which would cancel near zero."""
    return g.apply("tanh", x) * cosh(x)


def asinh(x: Node) -> Node:
    """log1p(x + x^2 / (1 + sqrt(1 + x^2))), which does not cancel near 0; or log(2x), before x^2 can overflow."""
    side = g.where(less(x, 0), -1, 1)
    size = side * x
    near = g.apply("log1p", size + size * size / (1 + sqrt(1 + size * size)))
    return side * g.where(less(size, _ASINH_IS_LOG_FROM), near, log(size) + math.log(2))


def normal_quantile(share: Node) -> Node:
    """The x with Phi(x) = p, from the nearer tail, by Halley's method: x <- x - r / (1 + x r / 2), r = (Phi - p) / phi.

    It starts from the tail's asymptote, x^2 = u - log(pi u / 2) with u = -2 log(2 p), bent to reach 0 at p = 1/2.
    """
    tail = g.apply("min", share, 1 - share)
    u = -2 * log(2 * tail)
    x = g.apply("frozen", -sqrt(u - log(1 + u * (math.pi / 2)) * (u / (u + _QUANTILE_BLEND))))
    for _ in range(_HALLEY_STEPS):
        ratio = (g.apply("pnorm", x) - tail) * exp(0.5 * (x * x)) * ROOT_TWO_PI
        x = x - ratio / (1 + 0.5 * (x * ratio))
    return g.where(less(share, 0.5), x, -x)


def _odd_series(x: Node, coefficients: tuple[float, ...]) -> Node:
    """c0 / x + c1 / x^3 + ..."""
    inverse = 1 / x
    square = inverse * inverse
    return inverse * reduce(lambda rest, c: rest * square + c, coefficients[-2::-1], g.const(coefficients[-1]))


def log_gamma(x: Node) -> Node:
    """For positive x, by Stirling's series, with the Bernoulli numbers B (OEIS A046968 and A046969):

        log gamma(x) = (x - 1/2) log x - x + log sqrt(2 pi) + sum of B(2k) / (2k (2k - 1) x^(2k - 1))

    The series is asymptotic, so a small x is first raised by gamma(x + m) = x (x + 1) ... (x + m - 1) gamma(x).
    At 1 and 2 the value is made exactly 0, and keeps its slope.
    """
    is_small = less(x, _STIRLING_FROM)
    large = x + _STIRLING_FROM * is_small
    rising = reduce(Node.__mul__, (x + k for k in range(_STIRLING_FROM)))
    stirling = (large - 0.5) * (log(large) - 1) + (LOG_ROOT_TWO_PI - 0.5) + _odd_series(large, _STIRLING)
    value = stirling - g.where(is_small, log(rising), 0)
    is_root = g.apply("eq", x, 1) + g.apply("eq", x, 2)
    return value - g.where(is_root, g.apply("frozen", value), 0)


def lgamma(x: Node) -> Node:
    """log |gamma(x)| for any x. Below zero, by reflection: gamma(x) gamma(1 - x) = pi / sin(pi x)."""
    is_negative = less(x, 0)
    positive = log_gamma(g.where(is_negative, 1 - x, x))
    wave = g.apply("abs", g.apply("sin", math.pi * (x - g.apply("round", x))))
    return g.where(is_negative, log(math.pi / wave) - positive, positive)


def log_gamma_half_step(x: Node) -> Node:
    """log(gamma(x + 1/2) / gamma(x)). At a large x the two logarithms would cancel, so their series are subtracted."""
    series = 0.5 * log(x) + _odd_series(x, _HALF_STEP)
    return g.where(less(x, _HALF_STEP_FROM), log_gamma(x + 0.5) - log_gamma(x), series)
