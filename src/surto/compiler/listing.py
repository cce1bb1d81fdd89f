"""Shows a model's program as text that a person can read, for `surto show --code`."""

from collections.abc import Sequence

import numpy as np

from surto.compiler.program import Step, lower
from surto.model.system import System

_INFIX = frozenset(("+", "-", "*", "/", "**", "<", "<=", "==", "!=", "and", "or"))


def listing(system: System) -> str:
    """Return the operations that are compiled for a system, in their order, in the form of Python functions.

    The listing is never run. The machine code is written from the same steps, without any text of the user's.
    """
    program, constants = lower(system)
    state = system.model.compartments
    lines = ["# The constants, before any intervention. Other values need no new machine code."]
    lines += [f"# p[{k}] = {_shown(constant)}" for k, constant in enumerate(constants)]
    lines += ["", "", "def rates(t, x, p):", *_assignments(program.steps, state), "    return ("]
    labels = (" ".join(transition.name.split()) for transition in system.model.transitions)
    lines += [f"        v{step},  # {label}" for step, label in zip(program.rates, labels, strict=True)]
    lines += ["    )", "", "", "def changed(x, counts):", "    return ("]
    for i, column in enumerate(program.columns):
        terms = (f" {'-' if n < 0 else '+'} {f'{abs(n)} * ' * (abs(n) > 1)}counts[{j}]" for j, n in column)
        lines.append(f"        x[{i}]{''.join(terms)},  # {state[i]}")
    lines.append("    )")
    if program.tests:
        lines += ["", "", "def conditions(x, p):", *_assignments(program.test_steps, state)]
        lines.append(f"    return ({''.join(f'v{step}, ' for step in program.tests).strip()})")
    return "\n".join(lines)


def _shown(constant: float | np.ndarray) -> str:
    """Return a constant's value, or its range if it differs between strata."""
    low, high = np.min(constant), np.max(constant)
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


def _assignments(steps: Sequence[Step], state: Sequence[str]) -> list[str]:
    """Return a line for each step, which sets `v3` to the value of step 3."""
    lines = []
    for index, (op, args) in enumerate(steps):
        if op in ("t", "x", "p"):
            text = "t" if op == "t" else f"{op}[{args[0]}]"
            text += f"  # {state[args[0]]}" if op == "x" else ""
        elif op in _INFIX:
            text = f"v{args[0]} {op} v{args[1]}"
        else:
            text = f"{op}({', '.join(f'v{arg}' for arg in args)})"
        lines.append(f"    v{index} = {text}")
    return lines
