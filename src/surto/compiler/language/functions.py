"""The kernel language's functions: their source, their calls, and their division into two LLVM modules."""

import ast
import linecache
import re
from collections.abc import Callable
from functools import cache, cached_property, partial, update_wrapper
from typing import Any, NamedTuple

from surto.compiler.language.control_flow import LOOP_HINTS, Layout, flatten, rebuild
from surto.compiler.language.emitter import Function, KernelError, Unit, current, emit, writing
from surto.compiler.language.translator import translate
from surto.compiler.language.values import INT, Type, Value, as_value, instruction, type_of

_PARAMETER = re.compile(r"%a(\d+)")


@cache
def _module_text(filename: str) -> str:
    return "".join(linecache.getlines(filename))


@cache
def _definitions(text: str) -> dict[int, ast.FunctionDef]:
    """Return the syntax trees of a module's decorated functions and methods, by their first lines."""
    nodes = ast.parse(text).body
    nodes = nodes + [member for node in nodes if isinstance(node, ast.ClassDef) for member in node.body]
    functions = (node for node in nodes if isinstance(node, ast.FunctionDef) and node.decorator_list)
    return {node.decorator_list[0].lineno: node for node in functions}


class Inline:
    """A function in the kernel language. Each call writes a copy of its body."""

    def __init__(self, function: Callable[..., Any]) -> None:
        """Keep the text of the function's file, which might change on disk before it is needed."""
        update_wrapper(self, function)
        self.function = function
        linecache.lazycache(function.__code__.co_filename, function.__globals__)
        self._text = _module_text(function.__code__.co_filename)

    @cached_property
    def _definition(self) -> ast.FunctionDef:
        code = self.function.__code__
        if code.co_firstlineno not in _definitions(self._text):
            raise KernelError(f"the source of {code.co_qualname} is not at the top level of a file")
        return _definitions(self._text)[code.co_firstlineno]

    def inlined(self, args: tuple[Any, ...]) -> Any:
        """Write the function's body into the current LLVM function, and return its result."""
        return translate(self._definition, self.function.__globals__, args)

    def __call__(self, *args: Any) -> Any:
        return self.inlined(args)

    def __get__(self, instance: object, owner: type) -> Any:
        """Bind the function as a method, so that a named tuple can have methods in the kernel language."""
        return self if instance is None else partial(self, instance)


class _Callee(NamedTuple):
    """How to call a helper that has been translated for one set of argument types."""

    symbol: str
    used: list[int]
    """The positions of the arguments' leaves that the helper reads. The others are not passed."""
    result_layout: Layout
    result_types: list[Type]


class Helper(Inline):
    """A function in the kernel language that becomes an LLVM function of its own, for each set of types."""

    def __call__(self, *args: Any) -> Any:
        leaves: list[Any] = []
        key = self, flatten(args, leaves), tuple(map(type_of, leaves))
        memo = current().unit.memo
        if key not in memo:
            memo[key] = self._translate(key[1], key[2])
        symbol, used, layout, types = memo[key]
        call = f"call {_struct(types)} @{symbol}({', '.join(str(as_value(leaves[k])) for k in used)})"
        if not types:
            emit(call)
            return rebuild(layout, iter(()))
        results = instruction(Type(INT), call).name
        parts = (f"extractvalue {_struct(types)} {results}, {k}" for k in range(len(types)))
        return rebuild(layout, map(instruction, types, parts))

    def _translate(self, layout: Layout, types: tuple[Type, ...]) -> _Callee:
        """Write the LLVM function that takes the leaves of such arguments, and returns the result's."""
        unit, results = current().unit, list[Any]()
        with writing(Function(unit)) as function:
            parameters = [Value(each, f"%a{k}") for k, each in enumerate(types)]
            result_layout = flatten(self.inlined(rebuild(layout, iter(parameters))), results)
            result_types, name = list(map(type_of, results)), "poison"
            for k, result in enumerate(results):
                text = f"insertvalue {_struct(result_types)} {name}, {as_value(result)}, {k}"
                name = instruction(Type(INT), text).name
            function.block.end = f"ret {_struct(result_types)} {name}" if results else "ret void"
        body, name = function.body(), self.function.__name__
        used = sorted(set(map(int, _PARAMETER.findall(body))))
        symbol = f"{name}.{sum(other.startswith(f'{name}.') for other in unit.functions)}"
        head = f"{_struct(result_types)} @{symbol}({', '.join(str(parameters[k]) for k in used)})"
        define(function, symbol, head, body)
        return _Callee(symbol, used, result_layout, result_types)


def _struct(types: list[Type]) -> str:
    """Return the LLVM type in which a function returns values of these types."""
    return "{" + ", ".join(each.llvm for each in types) + "}" if types else "void"


def define(function: Function, symbol: str, head: str, body: str) -> None:
    """Add a finished function to its unit. `head` is its result's type, its symbol and its parameters."""
    function.text = f"{head} nounwind {{\n{body}\n}}"
    function.unit.functions[symbol] = function
    function.unit.declarations[symbol] = f"declare {head} nounwind"


def modules(unit: Unit, entry: str) -> list[str]:
    """Return the text of a kernel's LLVM modules: that of the engine, and that of the model.

    The model's module has the functions that read the model. The engine's module has the rest, so its text is
    the same for other models, and its machine code is found in the cache. A module that would be empty is
    left out. A function is visible outside its module only if it is the `entry`, or the other module calls
    it.
    """
    reached, exported = [entry], {entry}
    for symbol in reached:
        caller = unit.functions[symbol]
        for callee in (name for name in caller.symbols if name in unit.functions):
            if callee not in reached:
                reached.append(callee)
            if unit.functions[callee].reads_model != caller.reads_model:
                exported.add(callee)

    texts = []
    for reads_model in (False, True):
        own = sorted(symbol for symbol in reached if unit.functions[symbol].reads_model == reads_model)
        others = {name for symbol in own for name in unit.functions[symbol].symbols}.difference(own)
        lines = [unit.declarations[name] for name in sorted(others)]
        lines += [f"define {'internal ' * (name not in exported)}{unit.functions[name].text}" for name in own]
        texts.append("\n".join(lines))
    return [f"{text}\n{LOOP_HINTS}" for text in texts if text]
