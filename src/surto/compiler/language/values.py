"""Numbers that are known only when a kernel runs. Their operators write LLVM instructions.

A value is a float, a signed or unsigned integer of 64 bits, a boolean or an address. It may be a SIMD pack,
which holds one number for each lane, and a plain number beside a pack stands for that number in every lane.
The operators follow Python, except that integers overflow, and division by zero follows NumPy.
"""

import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from surto.compiler.language.emitter import KernelError, current
from surto.compiler.simd import WIDTH

BOOL, INT, UINT, FLOAT, POINTER = range(5)
"""The kinds of value. Among the first four, arithmetic on two kinds gives the later one."""

_LLVM_TYPES = ("i1", "i64", "i64", "double", "ptr")
_CASTS = {
    (BOOL, INT): "zext",
    (BOOL, UINT): "zext",
    (BOOL, FLOAT): "uitofp",
    (INT, FLOAT): "sitofp",
    (UINT, FLOAT): "uitofp",
    (FLOAT, INT): "fptosi",
    (FLOAT, UINT): "fptoui",
}


class Type(NamedTuple):
    """The type of a value: its kind, and whether it is a SIMD pack."""

    kind: int
    is_pack: bool = False

    @property
    def llvm(self) -> str:
        return f"<{WIDTH} x {_LLVM_TYPES[self.kind]}>" if self.is_pack else _LLVM_TYPES[self.kind]


class Value:
    """The result of an instruction, a function's argument, or a constant. `name` is its text in the IR."""

    __slots__ = ("block", "is_natural", "name", "order", "type")
    __array_ufunc__ = None  # NumPy's scalars then leave their arithmetic with a value to this class.

    def __init__(self, value_type: Type, name: str) -> None:
        """Note where the value is defined: in the current `block`, after `order` other values."""
        function = current()
        self.type, self.name, self.block, self.order = value_type, name, function.block, function.count
        self.is_natural = value_type.kind in (BOOL, UINT)  # It is surely not negative.

    def __str__(self) -> str:
        return f"{self.type.llvm} {self.name}"

    def __bool__(self) -> bool:
        raise KernelError("a function that branches on a value needs the decorator `inline` or `helper`")

    def __neg__(self) -> "Value":
        return instruction(self.type, f"fneg {self}") if self.type.kind == FLOAT else _subtract(0, self)

    def __pow__(self, exponent: int) -> Any:
        if type(exponent) is not int or exponent not in (2, 3):
            raise KernelError("the exponent of ** must be 2 or 3; `primitives.power` takes any other")
        square = _multiply(self, self)
        return square if exponent == 2 else _multiply(self, square)


def instruction(value_type: Type, text: str) -> Value:
    """Write an instruction, and return its result."""
    function = current()
    name = function.new_name()
    function.block.lines.append(f"{name} = {text}")
    return Value(value_type, name)


def is_number(x: object) -> bool:
    """Return whether x is a value, or a Python or NumPy number that can become one."""
    return isinstance(x, (Value, float, int, np.number, np.bool_))


def type_of(x: Any) -> Type:
    """Return the type of a value, or of a number that is known while compiling."""
    if isinstance(x, Value):
        return x.type
    if isinstance(x, (float, np.floating)):
        return Type(FLOAT)
    if isinstance(x, (bool, np.bool_)):
        return Type(BOOL)
    if isinstance(x, (int, np.integer)):
        return Type(UINT if isinstance(x, np.uint64) else INT)
    raise KernelError(f"a number is needed here, not {type(x).__name__}")


def common_type(*types: Type, least: int = BOOL) -> Type:
    """Return the type that can hold all of these types, and whose kind is at least `least`."""
    return Type(max(least, *(each.kind for each in types)), any(each.is_pack for each in types))


def literal(number: Any, kind: int) -> str:
    """Return LLVM's text for a number. A float is written by its bits, so that no digit is lost."""
    if kind == FLOAT:
        return "0x" + struct.pack(">d", number).hex()
    return str(bool(number)).lower() if kind == BOOL else str(int(number))


def cast(x: Any, target: Type) -> Value:
    """Convert a value or a number to a type. A plain number fills every lane of a pack."""
    if not isinstance(x, Value):
        type_of(x)
        text = literal(x, target.kind)
        value = Value(target, f"splat ({_LLVM_TYPES[target.kind]} {text})" if target.is_pack else text)
        value.order, value.is_natural = 0, x >= 0
        return value
    return x if x.type == target else _cast_value(x, target)


def _cast_value(x: Value, target: Type) -> Value:
    if x.type.is_pack and not target.is_pack:
        raise KernelError("a plain number is needed here, not a SIMD pack")
    if x.type.kind != target.kind:
        x = _convert(x, Type(target.kind, x.type.is_pack))
    if x.type == target:
        return x
    first = instruction(target, f"insertelement {target.llvm} poison, {x}, i32 0")
    return instruction(
        target, f"shufflevector {first}, {target.llvm} poison, <{WIDTH} x i32> zeroinitializer"
    )


def _convert(x: Value, target: Type) -> Value:
    """Change the kind of a value. A float becomes an integer by dropping its fraction."""
    if target.kind == BOOL:
        return _not_equal(x, 0)
    if {x.type.kind, target.kind} == {INT, UINT}:  # They have the same bits.
        same = Value(target, x.name)
        same.block, same.order = x.block, x.order
        return same
    return instruction(target, f"{_CASTS[x.type.kind, target.kind]} {x} to {target.llvm}")


def as_value(x: Any) -> Value:
    """Return a value as it is, and a number as a constant of its own type."""
    return cast(x, type_of(x))


def promoted(*operands: Any, least: int = BOOL) -> list[Value]:
    """Cast the operands to their common type.

    An unsigned integer stays so beside a constant that is not negative, and is signed beside any other
    integer.
    """
    target = common_type(*map(type_of, operands), least=least)
    if target.kind == UINT and any(
        type_of(x).kind == INT and (isinstance(x, Value) or x < 0) for x in operands
    ):
        target = Type(INT, target.is_pack)
    return [cast(x, target) for x in operands]


def choose(test: Any, yes: Any, no: Any) -> Value:
    """Return `yes if test else no` without a branch, lane by lane."""
    yes, no = promoted(yes, no)
    target = Type(yes.type.kind, yes.type.is_pack or type_of(test).is_pack)
    test = cast(test, Type(BOOL, target.is_pack))
    return instruction(target, f"select {test}, {cast(yes, target)}, {cast(no, target)}")


def call_external(symbol: str, result: Type, *args: Value) -> Value:
    """Call one of LLVM's intrinsics, or a function of the C library."""
    types = ", ".join(arg.type.llvm for arg in args)
    current().unit.declarations[symbol] = f"declare {result.llvm} @{symbol}({types})"
    return instruction(result, f"call {result.llvm} @{symbol}({', '.join(map(str, args))})")


Operator = Callable[[Any, Any], Value]


def _operator(least: int, opcodes: dict[int, str], is_test: bool = False) -> Operator:
    """Return a binary operator, given its instruction for each kind from `least` upwards."""

    def apply(left: Any, right: Any) -> Value:
        left, right = promoted(left, right, least=least)
        if left.type.kind not in opcodes:
            raise KernelError(f"the operator {next(iter(opcodes.values()))} cannot take a {left.type.llvm}")
        result = Type(BOOL, left.type.is_pack) if is_test else left.type
        return instruction(result, f"{opcodes[left.type.kind]} {left}, {right.name}")

    return apply


def _comparison(signed: str, unsigned: str, real: str) -> Operator:
    return _operator(INT, {INT: f"icmp {signed}", UINT: f"icmp {unsigned}", FLOAT: f"fcmp {real}"}, True)


_add = _operator(INT, {INT: "add nsw", UINT: "add", FLOAT: "fadd"})
_subtract = _operator(INT, {INT: "sub nsw", UINT: "sub", FLOAT: "fsub"})
_multiply = _operator(INT, {INT: "mul nsw", UINT: "mul", FLOAT: "fmul"})
_not_equal = _comparison("ne", "ne", "une")  # As in Python, this alone is true of NaN.
_quotient = _operator(INT, {INT: "sdiv", UINT: "udiv"})


def divide_whole(dividend: Any, divisor: Any) -> tuple[Any, Any]:
    """Return Python's `divmod` of two integers. A divisor of 0 gives (0, 0), since it must not crash."""
    is_zero = divisor == 0
    top: Any = choose(is_zero, 0, dividend)
    bottom: Any = choose(is_zero, 1, divisor)
    quotient: Any = _quotient(top, bottom)
    remainder = top - quotient * bottom
    # The instruction rounds towards 0, and Python rounds down.
    is_rounded_up = (remainder != 0) & ((remainder < 0) != (bottom < 0))
    return quotient - is_rounded_up, remainder + choose(is_rounded_up, bottom, 0)


def _reflected(apply: Operator) -> Operator:
    return lambda right, left: apply(left, right)


_ARITHMETIC: dict[str, Operator] = {
    "add": _add,
    "sub": _subtract,
    "mul": _multiply,
    "truediv": _operator(FLOAT, {FLOAT: "fdiv"}),
    "floordiv": lambda left, right: divide_whole(left, right)[0],
    "mod": lambda left, right: divide_whole(left, right)[1],
    **{name: _operator(BOOL, dict.fromkeys((BOOL, INT, UINT), name)) for name in ("and", "or", "xor")},
    "lshift": _operator(INT, {INT: "shl", UINT: "shl"}),
    "rshift": _operator(INT, {INT: "ashr", UINT: "lshr"}),
}
_COMPARISONS = {
    **{name: _comparison(f"s{name}", f"u{name}", f"o{name}") for name in ("lt", "le", "gt", "ge")},
    "eq": _comparison("eq", "eq", "oeq"),
    "ne": _not_equal,
}
for _name, _apply in (_ARITHMETIC | _COMPARISONS).items():
    setattr(Value, f"__{_name}__", _apply)
for _name, _apply in _ARITHMETIC.items():
    setattr(Value, f"__r{_name}__", _reflected(_apply))
