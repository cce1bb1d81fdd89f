"""The source of a model's own functions, as `contract` describes them.

It holds slots and operations only: never a name, a number or any other text of the user's.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from surto.compiler.program import Program, Step, operands

_HEADER = """\
from surto.compiler import elementary_functions as elementary, interval_arithmetic as intervals, primitives
from surto.compiler.jit import inline
from surto.compiler.primitives import absolute, larger, select, smaller, spread
"""

# {0}, {1} and {2} are the operands.
_VALUES = {
    **{op: f"{{0}} {op} {{1}}" for op in "+-*/"},
    **{op: f"select({{0}} {op} {{1}}, 1.0, 0.0)" for op in ("<", "<=", "==", "!=")},
    **{op: f"primitives.{op}({{0}})" for op in ("exp", "log", "sqrt", "tanh", "floor")},
    **{op: f"elementary.{op}({{0}})" for op in ("sin", "cos")},
    "square": "{0} * {0}",
    "**": "primitives.power({0}, {1})",
    "abs": "absolute({0})",
    "min": "select({0} != {0}, {0}, smaller({0}, {1}))",  # NaN in either operand must come through
    "max": "select({0} != {0}, {0}, larger({0}, {1}))",
    "and": "select({0} != 0.0, select({1} != 0.0, 1.0, 0.0), 0.0)",
    "or": "select({0} != 0.0, 1.0, select({1} != 0.0, 1.0, 0.0))",
    "not": "select({0} == 0.0, 1.0, 0.0)",
    "where": "select({0} != 0.0, {1}, {2})",
}

# Here each operand is a pair of bounds.
_BOUNDS = {
    "+": "{0}[0] + {1}[0], {0}[1] + {1}[1]",
    "-": "{0}[0] - {1}[1], {0}[1] - {1}[0]",
    **{
        op: f"select({{0}}[1] {op} {{1}}[0], 1.0, 0.0), select({{0}}[0] {op} {{1}}[1], 1.0, 0.0)"
        for op in ("<", "<=")
    },
    **{op: f"primitives.{op}({{0}}[0]), primitives.{op}({{0}}[1])" for op in ("exp", "tanh", "floor")},
    **{
        op: f"primitives.{op}(larger({{0}}[0], 0.0)), primitives.{op}(larger({{0}}[1], 0.0))"
        for op in ("log", "sqrt")
    },
    **{op: f"intervals.{op}({{0}})" for op in ("sin", "cos")},
    "*": "intervals.product({0}, {1})",
    "/": "intervals.product({0}, intervals.reciprocal({1}))",
    "square": "intervals.product_of_nonnegatives(intervals.magnitude({0}), intervals.magnitude({0}))",
    "**": "intervals.power({0}, {1})",
    "abs": "intervals.magnitude({0})",
    "min": "smaller({0}[0], {1}[0]), smaller({0}[1], {1}[1])",
    "max": "larger({0}[0], {1}[0]), larger({0}[1], {1}[1])",
    "==": "intervals.equal({0}, {1})",
    "!=": "intervals.negation(intervals.equal({0}, {1}))",
    "not": "intervals.negation(intervals.truth({0}))",
    "and": "intervals.product_of_nonnegatives(intervals.truth({0}), intervals.truth({1}))",
    "or": "intervals.either(intervals.truth({0}), intervals.truth({1}))",
    "where": "intervals.where(intervals.truth({0}), {1}, {2})",
}

# When a step may jump or bend. {self} is the step's own bounds. The zero of a power's base counts,
# since it is the centre of a pulse such as exp(-((t - 50) / 0.01)^2).
_SWITCHES = {
    **dict.fromkeys(("<", "<=", "==", "!=", "floor"), "{self}[0] != {self}[1]"),
    **dict.fromkeys(("abs", "square", "**"), "{0}[0] < 0.0 <= {0}[1]"),
    **dict.fromkeys(("min", "max"), "{0}[0] < {1}[1] and {1}[0] < {0}[1]"),
}
_NEVER_NEGATIVE = frozenset(("x", "exp", "sqrt", "abs", "square", "<", "<=", "==", "!=", "and", "or", "not"))


@lru_cache(maxsize=256)
def generate(program: Program) -> str:
    rise = [
        sum(n for n, infected in zip(row, program.infected, strict=True) if infected)
        for row in program.change
    ]
    constants = (
        f"COMPARTMENTS = {len(program.infected)}\nTRANSITIONS = {len(program.rates)}\n"
        f"CONSTANTS = {program.constants}\nTIMED = {program.timed}\nTESTS = {len(program.tests)}\n"
        f"CHANGE = {program.change}\nWATCHED = {_watched(program)}\n"
        f"RISE = {tuple(map(float, rise))}\nCASES = {tuple(map(float, program.cases))}\n"
    )
    columns = list(zip(*program.change, strict=True))
    changes = (_sum(f"x[{i}]", column, "counts[{}]") for i, column in enumerate(columns))
    functions = {
        "rates(t, x, p)": _rates(program),
        "bounds(t0, t1, x, reach, p)": _bounds(program),
        "changed(x, counts)": [f"return {_tuple(changes)}"],
        "prevalence(x)": [f"return {_sum('', program.infected, 'x[{}]') or 'spread(0.0, x[0])'}"],
        "carriers(x)": [f"return {_sum('', program.carries, 'x[{}]') or 'spread(0.0, x[0])'}"],
        "derivative(t, y, lowest, p, out)": _derivative(program),
        "may_switch(t0, t1, p)": _may_switch(program),
        **_tests(program),
    }
    bodies = (
        f"@inline\ndef {head}:\n" + "".join(f"    {line}\n" for line in body)
        for head, body in functions.items()
    )
    return "\n\n".join([f"{_HEADER}\n{constants}", *bodies])


def _watched(program: Program) -> tuple[bool, ...]:
    read = {step.args[0] for step in program.steps if step.op == "x"}
    return tuple(
        i in read or infected or any(takes[i] for takes in program.takes)
        for i, infected in enumerate(program.carries)
    )


def _tests(program: Program) -> dict[str, list[str]]:
    steps, tests = program.test_steps, program.tests
    differs = " | ".join(f"(a[{k}] != b[{k}])" for k in range(len(tests)))
    unsettled = " | ".join(f"(spread(v{test}[0], reach) != v{test}[1])" for test in tests)
    never = ["return x[0] < x[0]"]  # as a pack, if x holds packs
    return {
        "tests(x, p)": [*_values(steps, "x[{}]"), f"return {_tuple(f'spread(v{k}, x[0])' for k in tests)}"],
        "crosses(x, y, p)": ["a, b = tests(x, p), tests(y, p)", f"return {differs}"] if tests else never,
        "may_cross(x, reach, p)": (
            [*_box(program), *_intervals(steps, range(len(steps))), f"return {unsettled}"] if tests else never
        ),
    }


def _rates(program: Program) -> list[str]:
    guarded = []
    for rate, takes in zip(program.rates, program.takes, strict=True):
        enough = " & ".join(f"(x[{i}] >= {n}.0)" for i, n in _needs(program, rate, takes))
        guarded.append(f"select({enough}, v{rate}, 0.0)" if enough else f"spread(v{rate}, t)")
    return [*_values(program.steps, "x[{}]"), f"return {_tuple(guarded)}"]


def _derivative(program: Program) -> list[str]:
    lines = [f"x{i} = larger(lowest, y[{i}])" for i in range(len(program.infected))]
    lines += _values(program.steps, "x{}")
    for j, (rate, takes) in enumerate(zip(program.rates, program.takes, strict=True)):
        flow = f"v{rate}"
        for i in (i for i, n in enumerate(takes) if n):
            if i not in _factors(program, rate, through=("*", "/")):
                flow = f"select(x{i} > 0.0, {flow} * smaller(x{i} * p[0], 1.0), 0.0)"
            elif i not in _factors(program, rate):
                flow = f"select(x{i} != 0.0, {flow}, 0.0)"  # 0/0, when everybody is gone
        lines += [f"f{j} = {flow}", f"out[{len(program.infected) + j}] = f{j}"]
    columns = zip(*program.change, strict=True)
    return lines + [f"out[{i}] = {_sum('', column, 'f{}') or '0.0'}" for i, column in enumerate(columns)]


def _box(program: Program) -> list[str]:
    lines = []
    for i, column in enumerate(zip(*program.change, strict=True)):
        fall, rise = max(0, -min(column)), max(0, *column)
        low = f"larger({_sum(f'x[{i}]', [-fall], 'reach')}, 0.0)" if fall else f"x[{i}]"
        lines.append(f"x{i} = {low}, {_sum(f'x[{i}]', [rise], 'reach')}")
    return lines


def _bounds(program: Program) -> list[str]:
    lines = _box(program) + _intervals(program.steps, range(len(program.steps)))
    sides = []
    for side, clip in enumerate(("low_rate", "high_rate")):
        items = []
        for rate, takes in zip(program.rates, program.takes, strict=True):
            item = f"intervals.{clip}(spread(v{rate}[{side}], t0))"
            enough = " & ".join(f"(x{i}[{side}] >= {n}.0)" for i, n in _needs(program, rate, takes))
            items.append(f"select({enough}, {item}, 0.0)" if enough else item)
        sides.append(_tuple(items))
    return [*lines, f"low = {sides[0]}", f"high = {sides[1]}", "return low, high"]


def _may_switch(program: Program) -> list[str]:
    stateless: dict[int, Step] = {}
    for index, step in enumerate(program.steps):
        if step.op != "x" and all(arg in stateless for arg in operands(step)):
            stateless[index] = step
    tests = [
        f"({_SWITCHES[step.op].format(*_names(step), self=f'v{index}')})"
        for index, step in stateless.items()
        if step.op in _SWITCHES
    ]
    return (
        [*_intervals(program.steps, stateless), f"return {' or '.join(tests)}"] if tests else ["return False"]
    )


def _values(steps: Sequence[Step], compartment: str) -> list[str]:
    leaves = {"t": "t", "p": "p[{}]", "x": compartment}
    return [
        f"v{index} = "
        + (
            leaves[step.op].format(*step.args)
            if step.op in leaves
            else _VALUES[step.op].format(*_names(step))
        )
        for index, step in enumerate(steps)
    ]


def _intervals(steps: Sequence[Step], wanted: Iterable[int]) -> list[str]:
    leaves = {"t": "t0, t1", "p": "p[{0}], p[{0}]", "x": "x{0}"}
    lines, nonnegative = [], set[int]()
    for index in wanted:
        step = steps[index]
        if step.op in _NEVER_NEGATIVE or (
            step.op in ("+", "*", "/", "min", "max") and nonnegative.issuperset(step.args)
        ):
            nonnegative.add(index)
        if step.op in leaves:
            text = leaves[step.op].format(*step.args)
        elif step.op == "*" and index in nonnegative:
            text = "intervals.product_of_nonnegatives({}, {})".format(*_names(step))
        elif step.op == "/" and index in nonnegative:
            text = "intervals.product_of_nonnegatives({0}, (1.0 / {1}[1], 1.0 / {1}[0]))".format(
                *_names(step)
            )
        elif step.op == "*" and steps[step.args[0]].op == "p":
            text = "intervals.scale({}[0], {})".format(*_names(step))
        else:
            text = _BOUNDS[step.op].format(*_names(step))
        lines.append(f"v{index} = {text}")
    return lines


def _needs(program: Program, rate: int, takes: Sequence[int]) -> list[tuple[int, int]]:
    """The compartments that must be checked for enough individuals, since the rate may not vanish without."""
    return [(i, n) for i, n in enumerate(takes) if n > 1 or (n and i not in _factors(program, rate))]


def _factors(program: Program, index: int, through: tuple[str, ...] = ("*",)) -> set[int]:
    """The compartments that are factors of a step. By default, only if the whole step is a plain product."""
    found, seen, stack = set[int](), set[int](), [index]
    while stack:
        step = program.steps[stack.pop()]
        if step.op == "x":
            found.add(step.args[0])
        elif step.op in through:
            fresh = set(step.args[: 1 if step.op == "/" else 2]) - seen
            seen |= fresh
            stack += fresh
        elif step.op != "p" and "/" not in through:
            return set()
    return found


def _names(step: Step) -> list[str]:
    return [f"v{arg}" for arg in step.args]


def _sum(first: str, weights: Iterable[int], item: str) -> str:
    """`first` plus each item times its whole weight."""
    text = first
    for k, weight in enumerate(weights):
        if weight:
            term = f"{abs(weight)}.0 * " * (abs(weight) > 1) + item.format(k)
            text = f"{text or '0.0'} - {term}" if weight < 0 else f"{text} + {term}" if text else term
    return text


def _tuple(items: Iterable[str]) -> str:
    return "(" + "".join(f"\n        {item}," for item in items) + "\n    )"
