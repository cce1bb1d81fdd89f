"""Writes a program as the Python source of the functions that `model_functions` declares.

The source holds only indices and operations: never a name, a number or any other text of the user's. In it,
`v3` is the value of step 3, `x3` that of compartment 3, and `f3` the flow of transition 3. In the functions
that compute bounds, each `v` and `x` is a pair (low, high).
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import compress

from surto.compiler.program import Program, Step, operands

_HEADER = """\
from surto.compiler import elementary_functions as elementary, interval_arithmetic as intervals, primitives
from surto.compiler.jit import inline
from surto.compiler.primitives import absolute, larger, select, smaller, spread
"""

# The source for the value of each operation. {0}, {1} and {2} are its operands.
_VALUES = {
    **{op: f"{{0}} {op} {{1}}" for op in "+-*/"},
    **{op: f"select({{0}} {op} {{1}}, 1.0, 0.0)" for op in ("<", "<=", "==", "!=")},
    **{op: f"primitives.{op}({{0}})" for op in ("exp", "log", "sqrt", "tanh", "floor")},
    **{op: f"elementary.{op}({{0}})" for op in ("sin", "cos")},
    "square": "{0} * {0}",
    "**": "primitives.power({0}, {1})",
    "abs": "absolute({0})",
    "min": "select({0} != {0}, {0}, smaller({0}, {1}))",  # NaN in either operand must give NaN.
    "max": "select({0} != {0}, {0}, larger({0}, {1}))",
    "and": "select({0} != 0.0, select({1} != 0.0, 1.0, 0.0), 0.0)",
    "or": "select({0} != 0.0, 1.0, select({1} != 0.0, 1.0, 0.0))",
    "not": "select({0} == 0.0, 1.0, 0.0)",
    "where": "select({0} != 0.0, {1}, {2})",
}

# The source for the bounds (low, high) of each operation. Each operand is such a pair too.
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

# The condition under which a step may jump or bend. {self} is the step's own bounds. A zero of a power's base
# counts too, since it is the centre of a pulse such as exp(-((t - 50) / 0.01)^2).
_SWITCHES = {
    **dict.fromkeys(("<", "<=", "==", "!=", "floor"), "{self}[0] != {self}[1]"),
    **dict.fromkeys(("abs", "square", "**"), "{0}[0] < 0.0 <= {0}[1]"),
    **dict.fromkeys(("min", "max"), "{0}[0] < {1}[1] and {1}[0] < {0}[1]"),
}
_BOTH_ZERO = "{0}[0] <= 0.0 <= {0}[1] and {1}[0] <= 0.0 <= {1}[1]"  # The same, for a square as a product.
_NEVER_NEGATIVE = frozenset(("x", "exp", "sqrt", "abs", "square", "<", "<=", "==", "!=", "and", "or", "not"))
_KEEPS_SIGN = frozenset(("+", "*", "/", "min", "max"))  # These are negative only if an operand is.


@lru_cache(maxsize=256)
def generate(program: Program) -> str:
    """Return the source of a module that defines every name in `model_functions` for this program.

    model_functions.py says what each constant and function means. `rise` is what one event of each transition
    adds to the prevalence. spread(0.0, x[0]) is a zero of the same kind as the state: a float or a SIMD pack.
    """
    rise = [sum(compress(row, program.infected)) for row in program.change]
    constants = (
        f"COMPARTMENTS = {len(program.infected)}\nTRANSITIONS = {len(program.rates)}\n"
        f"CONSTANTS = {program.constants}\nTIMED = {program.timed}\nTESTS = {len(program.tests)}\n"
        f"CHANGE = {program.change}\nWATCHED = {_watched(program)}\n"
        f"RISE = {tuple(map(float, rise))}\nCASES = {tuple(map(float, program.cases))}\n"
    )
    columns = list(zip(*program.change, strict=True))
    changes = (_weighted_sum(f"x[{i}]", column, "counts[{}]") for i, column in enumerate(columns))
    functions = {
        "rates(t, x, p)": _rates_body(program),
        "bounds(t0, t1, x, reach, p)": _bounds_body(program),
        "changed(x, counts)": [f"return {_tuple(changes)}"],
        "prevalence(x)": [f"return {_weighted_sum('', program.infected, 'x[{}]') or 'spread(0.0, x[0])'}"],
        "carriers(x)": [f"return {_weighted_sum('', program.in_subsystem, 'x[{}]') or 'spread(0.0, x[0])'}"],
        "derivative(t, y, lowest, p, out)": _derivative_body(program),
        "may_switch(t0, t1, p)": _may_switch_body(program),
        **_trigger_functions(program),
    }
    bodies = (
        f"@inline\ndef {head}:\n" + "".join(f"    {line}\n" for line in body)
        for head, body in functions.items()
    )
    return "\n\n".join([f"{_HEADER}\n{constants}", *bodies])


def _watched(program: Program) -> tuple[bool, ...]:
    """Return whether each compartment is read by a rate, holds infection, or is a transition's source."""
    read = {step.args[0] for step in program.steps if step.op == "x"}
    return tuple(
        i in read or is_carrier or any(reactants[i] for reactants in program.reactants)
        for i, is_carrier in enumerate(program.in_subsystem)
    )


def _trigger_functions(program: Program) -> dict[str, list[str]]:
    """Return the lines of `tests`, `crosses` and `may_cross`, by their signatures.

    A trigger is an intervention that waits for a condition. `tests` gives 1 or 0 for each condition, and for
    each comparison within those, at the state x with the constants p. `crosses` says whether any of them
    differs between the states x and y. `may_cross` says whether any might change within `reach` events of x,
    which is so if its lower and upper bounds differ. With no triggers, the last two are always false.
    """
    steps, tests = program.test_steps, program.tests
    differs = " | ".join(f"(a[{k}] != b[{k}])" for k in range(len(tests)))
    may_differ = " | ".join(f"(spread(v{test}[0], reach) != v{test}[1])" for test in tests)
    never = ["return x[0] < x[0]"]  # This is False, as a pack if x holds packs.
    return {
        "tests(x, p)": [
            *_value_lines(steps, "x[{}]"),
            f"return {_tuple(f'spread(v{k}, x[0])' for k in tests)}",
        ],
        "crosses(x, y, p)": ["a, b = tests(x, p), tests(y, p)", f"return {differs}"] if tests else never,
        "may_cross(x, reach, p)": (
            [*_reachable_box(program), *_interval_lines(steps, range(len(steps))), f"return {may_differ}"]
            if tests
            else never
        ),
    }


def _rates_body(program: Program) -> list[str]:
    """Return the lines of `rates(t, x, p)`, which gives each transition's rate at the state x.

    A transition has the rate 0 if x lacks the individuals that it consumes. `v3` is the value of step 3, and
    `spread` makes a rate a SIMD pack if t is one, so that all the rates have one type.
    """
    guarded = []
    for rate, reactants in zip(program.rates, program.reactants, strict=True):
        enough = " & ".join(f"(x[{i}] >= {n}.0)" for i, n in _required_counts(program, rate, reactants))
        guarded.append(f"select({enough}, v{rate}, 0.0)" if enough else f"spread(v{rate}, t)")
    return [*_value_lines(program.steps, "x[{}]"), f"return {_tuple(guarded)}"]


def _derivative_body(program: Program) -> list[str]:
    """Return the lines of `derivative(t, y, lowest, p, out)`, the right-hand side of the ODEs.

    They read each compartment as at least `lowest`. They write the compartments' derivatives to `out`, and
    after those the flow of each transition. `x3`, `v3` and `f3` are compartment 3, step 3 and flow 3.

    No flow may leave an empty compartment. Unless the source is a factor of the rate, the flow is faded out
    linearly as the source falls below 1 / p[0], a tiny share of the population that `lower` sets.
    """
    lines = [f"x{i} = larger(lowest, y[{i}])" for i in range(len(program.infected))]
    lines += _value_lines(program.steps, "x{}")
    for j, (rate, reactants) in enumerate(zip(program.rates, program.reactants, strict=True)):
        flow = f"v{rate}"
        for i in (i for i, n in enumerate(reactants) if n):
            if i not in _factors(program, rate, through=("*", "/")):
                flow = f"select(x{i} > 0.0, {flow} * smaller(x{i} * p[0], 1.0), 0.0)"
            elif i not in _factors(program, rate):
                flow = f"select(x{i} != 0.0, {flow}, 0.0)"  # The rate may be 0/0 once everybody is gone.
        lines += [f"f{j} = {flow}", f"out[{len(program.infected) + j}] = f{j}"]
    columns = zip(*program.change, strict=True)
    return lines + [
        f"out[{i}] = {_weighted_sum('', column, 'f{}') or '0.0'}" for i, column in enumerate(columns)
    ]


def _reachable_box(program: Program) -> list[str]:
    """Return lines that bound each compartment over the states within `reach` events of x.

    They set `x3` to the pair (low, high) for compartment 3, as if every event made the largest loss or the
    largest gain that any transition can. A loss stops at 0.
    """
    lines = []
    for i, column in enumerate(zip(*program.change, strict=True)):
        max_loss, max_gain = max(0, -min(column)), max(0, *column)
        low = f"larger({_weighted_sum(f'x[{i}]', [-max_loss], 'reach')}, 0.0)" if max_loss else f"x[{i}]"
        lines.append(f"x{i} = {low}, {_weighted_sum(f'x[{i}]', [max_gain], 'reach')}")
    return lines


def _bounds_body(program: Program) -> list[str]:
    """Return the lines of `bounds(t0, t1, x, reach, p)`, which evaluates the rates in interval arithmetic.

    The generated function returns the lower and the upper bounds of the rates, over the times from t0 to t1
    and the states within `reach` events of x. A bound is 0 if the same side of the state's bounds lacks the
    individuals that the transition consumes.
    """
    lines = _reachable_box(program) + _interval_lines(program.steps, range(len(program.steps)))
    sides = []
    for side, clip in enumerate(("low_rate", "high_rate")):
        items = []
        for rate, reactants in zip(program.rates, program.reactants, strict=True):
            item = f"intervals.{clip}(spread(v{rate}[{side}], t0))"
            enough = " & ".join(
                f"(x{i}[{side}] >= {n}.0)" for i, n in _required_counts(program, rate, reactants)
            )
            items.append(f"select({enough}, {item}, 0.0)" if enough else item)
        sides.append(_tuple(items))
    return [*lines, f"low = {sides[0]}", f"high = {sides[1]}", "return low, high"]


def _may_switch_body(program: Program) -> list[str]:
    """Return the lines of `may_switch(t0, t1, p)`: whether a function of time may jump, bend or pulse.

    They bound the steps that do not depend on the state over the times from t0 to t1, and test each
    comparison, floor, abs, power, min or max among them by its condition in `_SWITCHES`.
    """
    tests = [
        f"({_filled(_SWITCHES[step.op], step, self=f'v{index}')})"
        for index, step in program.stateless.items()
        if step.op in _SWITCHES
    ]
    tests += [f"({_filled(_BOTH_ZERO, step)})" for step in program.possible_squares]
    if not tests:
        return ["return False"]
    return [*_interval_lines(program.steps, program.stateless), f"return {' or '.join(tests)}"]


def _value_lines(steps: Sequence[Step], compartment: str) -> list[str]:
    """Return a line for each step, which computes step 3 into the variable `v3`.

    `compartment` is the template that reads the state, such as "x[{}]". The ops "t" and "p" read the time and
    a constant.
    """
    templates = _VALUES | {"t": "t", "p": "p[{}]", "x": compartment}
    return [f"v{index} = {_filled(templates[step.op], step)}" for index, step in enumerate(steps)]


def _interval_lines(steps: Sequence[Step], indices: Iterable[int]) -> list[str]:
    """Return a line for each step at `indices`, which sets `v3` to the bounds (low, high) of step 3.

    The time lies from t0 to t1, `p` holds the constants, and `x3` must already hold the bounds of compartment
    3. A cheaper formula is used for a product or a quotient whose operands cannot be negative, and for a
    product with a constant.
    """
    templates = _BOUNDS | {"t": "t0, t1", "p": "p[{0}], p[{0}]", "x": "x{0}"}
    lines, nonnegative = [], set[int]()
    for index in indices:
        step = steps[index]
        if step.op in _NEVER_NEGATIVE or (step.op in _KEEPS_SIGN and nonnegative.issuperset(step.args)):
            nonnegative.add(index)
        template = templates[step.op]
        if step.op == "*" and index in nonnegative:
            template = "intervals.product_of_nonnegatives({}, {})"
        elif step.op == "/" and index in nonnegative:
            template = "intervals.product_of_nonnegatives({0}, (1.0 / {1}[1], 1.0 / {1}[0]))"
        elif step.op == "*" and steps[step.args[0]].op == "p":
            template = "intervals.scale({}[0], {})"
        lines.append(f"v{index} = {_filled(template, step)}")
    return lines


def _required_counts(program: Program, rate: int, reactants: Sequence[int]) -> list[tuple[int, int]]:
    """Return (compartment, count) for each reactant whose shortage would not itself make the rate 0.

    `rate` is the index of the step that gives a transition's rate, and reactants[compartment] is how many
    individuals the transition consumes. No check is needed for a single individual whose compartment is a
    factor of a plain product, as in gamma·I.
    """
    return [(i, n) for i, n in enumerate(reactants) if n > 1 or (n and i not in _factors(program, rate))]


def _factors(program: Program, index: int, through: tuple[str, ...] = ("*",)) -> set[int]:
    """Return the compartments that are factors of the step at `index`, searching through the ops `through`.

    By default there are none unless the whole step is a product of compartments and constants, which is
    surely 0 if any of them is. If `through` includes "/", numerators are searched as well, and other kinds of
    factor are allowed. In a step, the op "x" reads a compartment and "p" a constant.
    """
    compartments, seen, stack = set[int](), set[int](), [index]
    while stack:
        step = program.steps[stack.pop()]
        if step.op == "x":
            compartments.add(step.args[0])
        elif step.op in through:
            unseen = set(step.args[: 1 if step.op == "/" else 2]) - seen
            seen |= unseen
            stack += unseen
        elif step.op != "p" and "/" not in through:
            return set()
    return compartments


def _filled(template: str, step: Step, **names: str) -> str:
    """Fill a template with the variables of a step's operands, or with the index that "x" or "p" reads.

    The operands fill {0}, {1} and {2}, as `v3` for step 3, and `names` fill any named fields. The ops "x" and
    "p" have no operands: they read a compartment and a constant.
    """
    return template.format(*([f"v{arg}" for arg in operands(step)] or step.args), **names)


def _weighted_sum(first: str, weights: Iterable[int], item: str) -> str:
    """Return source for `first` plus Σ weights[k]·item.format(k). It is empty if there are no terms."""
    text = first
    for k, weight in enumerate(weights):
        if weight:
            term = f"{abs(weight)}.0 * " * (abs(weight) > 1) + item.format(k)
            text = f"{text or '0.0'} - {term}" if weight < 0 else f"{text} + {term}" if text else term
    return text


def _tuple(items: Iterable[str]) -> str:
    """Return source for a tuple, with an item on each line."""
    return "(" + "".join(f"\n        {item}," for item in items) + "\n    )"
