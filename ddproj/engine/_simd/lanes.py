"""A Numba type for several runs at once, so that a kernel reads as one run and executes as SIMD.

`Lanes` is an LLVM vector of doubles, one for each run. Plain numbers mix with it. Comparisons give
1 or 0, as in formulas. Vectorisation is thus certain, a small model's state stays in registers, and
every lane goes through the same instructions, which is why a result cannot depend on its neighbours.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_jitable, register_model, type_callable

from ddproj.engine._simd import elementary
from ddproj.engine._simd.vector import DOUBLE, WORD, Vector, splat
from ddproj.graph import samplers

OPTIONS = {"error_model": "numpy", "_nrt": False}


class Lanes(types.Type):
    def __init__(self, width: int, is_float: bool = True) -> None:
        self.width, self.is_float = width, is_float
        super().__init__(f"{'Lanes' if is_float else 'Words'}{width}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(DOUBLE if kind.is_float else WORD, kind.width))


def is_number(kind: Any) -> bool:
    return isinstance(kind, types.Integer | types.Float | types.Boolean)


def as_vector(context: Any, builder: Any, value: Any, kind: Any, like: Lanes) -> Vector:
    if not isinstance(kind, Lanes):
        value = context.cast(builder, value, kind, types.float64 if like.is_float else types.int64)
        value = splat(builder, value, like.width)
    # A product and the sum that follows may fuse; nothing else is relaxed, so NaN and infinity survive.
    return Vector(builder, value, flags=("contract",))


def _typer(arity: int, rule: Callable[..., Any]) -> Callable[..., Any]:
    """Numba reads a typer's arguments from its signature."""
    return (lambda a: rule(a), lambda a, b: rule(a, b), lambda a, b, c: rule(a, b, c))[arity - 1]


def define(name: Any, arity: int, code: Callable[..., Any], gives: Callable[[Lanes], Any] | None = None) -> Any:
    """Give a Python function or operator a meaning where at least one operand is Lanes."""

    def rule(*kinds: Any) -> Any:
        lanes = next((kind for kind in kinds if isinstance(kind, Lanes)), None)
        if lanes is None or not all(kind == lanes or is_number(kind) for kind in kinds):
            return None
        return gives(lanes) if gives else lanes

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        like = next(kind for kind in signature.args if isinstance(kind, Lanes))
        result = code(
            *(as_vector(context, builder, *operand, like) for operand in zip(args, signature.args, strict=True))
        )
        return result.value if isinstance(result, Vector) else result

    type_callable(name)(lambda context: _typer(arity, rule))
    for pattern in range(1, 2**arity):
        lower_builtin(name, *(Lanes if pattern >> k & 1 else types.Number for k in range(arity)))(lower)
    return name


def function(arity: int, code: Callable[..., Any], gives: Callable[[Lanes], Any] | None = None) -> Any:
    """A new function that exists only inside kernels."""

    def compiled_only(*args: Any) -> Any:
        raise TypeError("this function runs only inside a compiled kernel")

    return define(compiled_only, arity, code, gives)


def _plain(code: Callable[..., Vector]) -> Callable[..., Vector]:
    """Elementary functions place their own fused operations, and allow no others."""
    return lambda *vectors: code(*(vector.new(vector.value) for vector in vectors))


def _mask(x: Vector) -> Any:
    """A bit for each lane that is not zero."""
    return x.builder.bitcast(x.test("!=", 0.0).value, ir.IntType(x.width))


def _some(x: Vector) -> Any:
    mask = _mask(x)
    return x.builder.icmp_unsigned("!=", mask, mask.type(0))


def _across(combine: Callable[[Vector, Vector], Vector]) -> Any:
    """Combine the lanes into one number, by halves."""

    def fold(x: Vector, half: int) -> Vector:
        positions = ir.VectorType(ir.IntType(32), half)
        low, high = (
            x.new(x.builder.shuffle_vector(x.value, x.value, positions(list(range(k, k + half))))) for k in (0, half)
        )
        return combine(low, high)

    def code(x: Vector) -> Any:
        one = reduce(fold, [x.width >> k for k in range(1, x.width.bit_length())], x)
        return x.builder.extract_element(one.value, WORD(0))

    return function(1, code, lambda _: types.float64)


def _lower(a: Vector, b: Vector) -> Vector:
    return (b < a).where(b, a)


def _higher(a: Vector, b: Vector) -> Vector:
    return (b > a).where(b, a)


def _identical(a: Vector, b: Vector) -> Vector:
    return a.new(a.builder.icmp_unsigned("==", a.reinterpreted().value, b.reinterpreted().value)).where(1.0, 0.0)


for _name in ("add", "sub", "mul", "truediv", "and_", "xor", "lshift", "rshift"):
    define(getattr(operator, _name), 2, getattr(operator, _name))
for _name in ("add", "mul"):
    define(getattr(operator, "i" + _name), 2, getattr(operator, _name))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    define(getattr(operator, _name), 2, lambda a, b, symbol=_symbol: a.test(symbol, b).where(1.0, 0.0))
define(operator.neg, 1, operator.neg)
define(abs, 1, abs)

where = define(samplers.where, 3, lambda condition, a, b: condition.test("!=", 0.0).where(a, b))
some = define(samplers.some, 1, _some, lambda _: types.boolean)
lanes_set = function(1, lambda x: x.builder.zext(_mask(x), WORD), lambda _: types.intp)
exp = define(samplers.exp, 1, _plain(elementary.exp))
log = define(samplers.log, 1, _plain(elementary.log))
log1p = define(samplers.log1p, 1, _plain(elementary.log1p))
sqrt = define(samplers.sqrt, 1, lambda x: x.intrinsic("sqrt"))
floor = define(samplers.floor, 1, lambda x: x.intrinsic("floor"))
define(samplers.cos_turns, 1, _plain(elementary.cos_turns))
define(samplers.words, 1, _plain(elementary.words), lambda lanes: Lanes(lanes.width, is_float=False))
define(samplers.fraction, 1, _plain(elementary.fraction), lambda lanes: Lanes(lanes.width))
fused = function(3, Vector.fma)
product = function(2, _plain(operator.mul))  # which is rounded, whatever follows
rint = function(1, lambda x: x.intrinsic("rint"))
sin, cos, tanh, pnorm, logistic = (
    function(1, _plain(code))
    for code in (elementary.sin, elementary.cos, elementary.tanh, elementary.pnorm, elementary.logistic)
)
power, modulo, minimum, maximum, mul0 = (
    function(2, _plain(code))
    for code in (elementary.power, elementary.modulo, elementary.minimum, elementary.maximum, elementary.mul0)
)
# The first operand wins over a NaN.
lower, higher = function(2, _lower), function(2, _higher)
identical = function(2, _identical)
fill = function(2, lambda lanes, value: value)  # a number in every lane
is_finite = function(1, lambda x: (abs(x) < math.inf).where(1.0, 0.0))
sum_across, lowest_across, highest_across = _across(operator.add), _across(_lower), _across(_higher)


def alone(number: float) -> Any:
    """The number in a single lane."""
    raise TypeError("this function runs only inside a compiled kernel")


type_callable(alone)(lambda context: lambda number: Lanes(1) if is_number(number) else None)
lower_builtin(alone, types.Number)(
    lambda context, builder, signature, args: as_vector(context, builder, args[0], signature.args[0], Lanes(1)).value
)


def inlined(routine: Any) -> Any:
    return register_jitable(forceinline=True, **OPTIONS)(routine)


def pasted(routine: Any) -> Any:
    """For a routine with a single caller: it is compiled only as a part of that."""
    return numba.njit(inline="always", **OPTIONS)(routine)


def called(routine: Any) -> Any:
    return register_jitable(**OPTIONS)(routine)


@inlined
def expm1(x: Any) -> Any:
    """exp(x) - 1. Near zero it is 2 t / (1 - t) with t = tanh(x / 2), which does not cancel."""
    half = tanh(0.5 * x)
    return where(abs(x) < 1.0, 2.0 * half / (1.0 - half), exp(x) - 1.0)


for _name in ("philox_round", "five_rounds", "philox", "random_bits"):
    inlined(getattr(samplers, _name))
for _name in ("uniform_pair", "uniform", "normal_pair", "normals_from", "share_of_rest", "at_least_one"):
    inlined(getattr(samplers, _name))
for _name in ("within_one", "share_of_row"):
    inlined(getattr(samplers, _name))
for _name in ("log_gamma_at", "gamma", "beta", "log_poisson", "inverted", "poisson", "binomial"):
    called(getattr(samplers, _name))
