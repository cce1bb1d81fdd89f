"""Walks the syntax tree of a function, and writes its instructions into the current LLVM function."""

import ast
import builtins
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from surto.compiler.language.arrays import Array, constant_array, item_of_tuple
from surto.compiler.language.control_flow import Join, Variables, branch, loop
from surto.compiler.language.emitter import KernelError, current
from surto.compiler.language.library import FUNCTIONS, Range
from surto.compiler.language.model_constant import ModelConstant
from surto.compiler.language.values import BOOL, Type, Value, as_value, cast, choose

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.USub: operator.neg,
    ast.Not: lambda x: _truth(x) ^ True,
}
_RESULT = "<result>"  # No variable of the source can have this name.


def translate(definition: ast.FunctionDef, namespace: dict[str, Any], args: tuple[Any, ...]) -> Any:
    """Write the body of a function in line, and return its result. `namespace` holds its global names."""
    names = [parameter.arg for parameter in definition.args.args]
    if len(names) != len(args):
        raise KernelError(f"{definition.name} takes {len(names)} arguments, not {len(args)}")
    frame = _Frame(namespace, _assigned_names(definition), dict(zip(names, args, strict=True)))
    if frame.run(definition.body) is not None:
        frame.returns.arrive({_RESULT: None})
    returned = frame.returns.finish()
    if not returned:
        raise KernelError(f"{definition.name} must return the same kind of result on every path")
    return returned[_RESULT]


@cache
def _assigned_names(node: ast.AST) -> tuple[str, ...]:
    """Return the variables that are assigned anywhere within a function or a loop."""
    stored = (x.id for x in ast.walk(node) if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store))
    return tuple(dict.fromkeys(stored))


def _truth(x: Any) -> Any:
    return cast(x, Type(BOOL, x.type.is_pack)) if isinstance(x, Value) else bool(x)


def _apply(op: ast.AST, *operands: Any) -> Any:
    """Apply an operator. Constants are folded by Python, unless it would refuse a division by zero."""
    if type(op) not in _OPERATORS or any(isinstance(x, (tuple, Array)) for x in operands):
        raise KernelError(f"a kernel cannot use the operator {type(op).__name__} here")
    try:
        return _OPERATORS[type(op)](*operands)
    except ZeroDivisionError:
        return _OPERATORS[type(op)](*map(as_value, operands))


def _subscript(container: Any, key: Any) -> Any:
    if isinstance(container, tuple) and isinstance(key, Value):
        return item_of_tuple(container, key)
    return container[key]


def _global_value(item: Any) -> Any:
    """Return what a global name means within a kernel."""
    item = item.resolved() if isinstance(item, ModelConstant) else item
    return constant_array(item) if isinstance(item, np.ndarray) else item


class _Frame:
    """The translation of one call. Each method that is named after a class of `ast` handles such a node.

    A statement's method changes `variables`. It returns False if the next statement cannot be reached.
    """

    def __init__(self, namespace: dict[str, Any], local_names: tuple[str, ...], variables: Variables) -> None:
        self.namespace, self.local_names, self.variables = namespace, local_names, variables
        self.returns = Join()
        self.loops: list[tuple[Join, Join]] = []  # Where `break` and `continue` lead.

    def visit(self, node: ast.AST) -> Any:
        method = getattr(self, type(node).__name__, None)
        if method is None:
            raise KernelError(f"a kernel cannot use Python's {type(node).__name__}")
        return method(node)

    def run(self, statements: list[ast.stmt]) -> Variables | None:
        """Write statements, and return the variables after them, or None if their end cannot be reached."""
        for statement in statements:
            try:
                if self.visit(statement) is False:
                    return None
            except Exception as error:
                error.add_note(f"while compiling {self.namespace.get('__name__')}, line {statement.lineno}")
                raise
        return self.variables

    def _resume(self, variables: Variables | None) -> bool:
        """Go on with the variables from a join, and return whether any path reached it."""
        self.variables = variables or {}
        return variables is not None

    def Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self.variables[target.id] = value
        elif isinstance(target, ast.Tuple):
            for part, item in zip(target.elts, value, strict=True):
                self._assign(part, item)
        elif isinstance(target, ast.Subscript):
            self.visit(target.value)[self.visit(target.slice)] = value
        else:
            raise KernelError(f"a kernel cannot assign to {ast.unparse(target)}")

    def AugAssign(self, node: ast.AugAssign) -> None:
        if isinstance(node.target, ast.Subscript):
            container, key = self.visit(node.target.value), self.visit(node.target.slice)
            container[key] = _apply(node.op, container[key], self.visit(node.value))
        else:
            self._assign(node.target, _apply(node.op, self.visit(node.target), self.visit(node.value)))

    def Return(self, node: ast.Return) -> bool:
        self.returns.arrive({_RESULT: self.visit(node.value) if node.value else None})
        return False

    def Break(self, node: ast.Break) -> bool:
        self.loops[-1][0].arrive(self.variables)
        return False

    def Continue(self, node: ast.Continue) -> bool:
        self.loops[-1][1].arrive(self.variables)
        return False

    def If(self, node: ast.If) -> bool:
        test = self.visit(node.test)
        if not isinstance(test, Value):  # Only the branch that is taken is compiled.
            return self.run(node.body if test else node.orelse) is not None
        before, join = self.variables, Join()
        for block, statements in zip(branch(test), (node.body, node.orelse), strict=True):
            current().block, self.variables = block, dict(before)
            join.arrive(self.run(statements))
        return self._resume(join.finish())

    def _turn(self, node: ast.For | ast.While, exits: Join) -> Variables | None:
        """Write a loop's body once, and return the variables with which the next turn begins."""
        if node.orelse:
            raise KernelError("a kernel's loop cannot have an `else`")
        ends = Join()
        self.loops.append((exits, ends))
        ends.arrive(self.run(node.body))
        self.loops.pop()
        return ends.finish()

    def _leave_unless(self, test: Any, exits: Join) -> None:
        """Leave a loop if the test fails, and go on writing where it holds."""
        if test is not True:
            stay, current().block = branch(test)
            exits.arrive(self.variables)
            current().block = stay

    def While(self, node: ast.While) -> bool:
        def turn(variables: Variables, exits: Join) -> Variables | None:
            self.variables = variables
            self._leave_unless(self.visit(node.test), exits)
            return self._turn(node, exits)

        return self._resume(loop(self.variables, _assigned_names(node), turn))

    def For(self, node: ast.For) -> bool:
        items = self.visit(node.iter)
        if not isinstance(items, (Range, Array)):
            return self._unroll(node, items)
        start, stop, step = Range(0, items.shape[0], 1) if isinstance(items, Array) else items
        counter = f"<counter {len(self.loops)}>"

        def turn(variables: Variables, exits: Join) -> Variables | None:
            self.variables, index = variables, variables[counter]
            is_rising = step > 0
            if isinstance(is_rising, Value):
                self._leave_unless(choose(is_rising, index < stop, index > stop), exits)
            else:
                index.is_natural = is_rising and as_value(start).is_natural
                self._leave_unless(index < stop if is_rising else index > stop, exits)
            self._assign(node.target, items[index] if isinstance(items, Array) else index)
            after = self._turn(node, exits)
            return after and after | {counter: index + step}

        return self._resume(loop(self.variables | {counter: start}, (counter, *_assigned_names(node)), turn))

    def _unroll(self, node: ast.For, items: tuple[Any, ...]) -> bool:
        """Write a loop over a tuple, with a copy of the body for each item."""
        exits = Join()
        for item in items:
            self._assign(node.target, item)
            if not self._resume(self._turn(node, exits)):
                return self._resume(exits.finish())
        exits.arrive(self.variables)
        return self._resume(exits.finish())

    def Constant(self, node: ast.Constant) -> Any:
        return node.value

    def Name(self, node: ast.Name) -> Any:
        if node.id in self.variables:
            return self.variables[node.id]
        if node.id in self.local_names:
            raise KernelError(f"'{node.id}' is not set, or not to the same kind of value, on every path")
        return (
            _global_value(self.namespace[node.id]) if node.id in self.namespace else vars(builtins)[node.id]
        )

    def Attribute(self, node: ast.Attribute) -> Any:
        return _global_value(getattr(self.visit(node.value), node.attr))

    def Subscript(self, node: ast.Subscript) -> Any:
        return _subscript(self.visit(node.value), self.visit(node.slice))

    def Slice(self, node: ast.Slice) -> slice:
        if node.step:
            raise KernelError("a kernel's slice cannot have a step")
        return slice(node.lower and self.visit(node.lower), node.upper and self.visit(node.upper))

    def Tuple(self, node: ast.Tuple) -> tuple[Any, ...]:
        return self._items(node.elts)

    def _items(self, nodes: list[ast.expr]) -> tuple[Any, ...]:
        """Evaluate the items of a tuple or the arguments of a call, unpacking any that has a star."""
        items: list[Any] = []
        for node in nodes:
            items += self.visit(node.value) if isinstance(node, ast.Starred) else [self.visit(node)]
        return tuple(items)

    def Call(self, node: ast.Call) -> Any:
        if node.keywords:
            raise KernelError("a kernel cannot pass an argument by its name")
        function, args = self.visit(node.func), self._items(node.args)
        return FUNCTIONS.get(function, function)(*args)

    def UnaryOp(self, node: ast.UnaryOp) -> Any:
        return _apply(node.op, self.visit(node.operand))

    def BinOp(self, node: ast.BinOp) -> Any:
        return _apply(node.op, self.visit(node.left), self.visit(node.right))

    def IfExp(self, node: ast.IfExp) -> Any:
        return self._either(
            self.visit(node.test), lambda: self.visit(node.body), lambda: self.visit(node.orelse)
        )

    def _either(self, test: Any, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        """Return `yes() if test else no()`. The kernel evaluates only one of the two."""
        if not isinstance(test, Value):
            return yes() if test else no()
        join = Join()
        for block, alternative in zip(branch(test), (yes, no), strict=True):
            current().block = block
            join.arrive({_RESULT: alternative()})
        merged = join.finish()
        if not merged:
            raise KernelError("the two alternatives must be the same kind of value")
        return merged[_RESULT]

    def BoolOp(self, node: ast.BoolOp, position: int = 0) -> Any:
        """Evaluate `and` or `or` from one operand on. Unlike in Python, the result is always a boolean."""
        test = _truth(self.visit(node.values[position]))
        if position + 1 == len(node.values):
            return test
        if isinstance(node.op, ast.And):
            return self._either(test, lambda: self.BoolOp(node, position + 1), lambda: False)
        return self._either(test, lambda: True, lambda: self.BoolOp(node, position + 1))

    def Compare(self, node: ast.Compare, position: int = 0, left: Any = None) -> Any:
        """Evaluate a chain of comparisons from one link on, whose left operand may be known already."""
        left = left if position else self.visit(node.left)
        right = self.visit(node.comparators[position])
        test = _apply(node.ops[position], left, right)
        if position + 1 == len(node.ops):
            return test
        return self._either(test, lambda: self.Compare(node, position + 1, right), lambda: False)
