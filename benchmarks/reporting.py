"""How the benchmarks print, and how they watch another process."""

import subprocess
import sys

# A child's peak starts from its parent's size, so a small parent starts it.
_WATCHER = """\
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def heading(text: str) -> None:
    print(f"\n{text}", flush=True)


def duration(seconds: float) -> str:
    size, unit = next((each for each in ((1, "s"), (1e-3, "ms")) if seconds >= each[0]), (1e-6, "µs"))
    return f"{seconds / size:.3g} {unit}"


def ratio(label: str, value: float, least: float | None = None, most: float | None = None) -> None:
    target = ""
    if least is not None:
        target = f"at least {least}: {'met' if value >= least else 'MISSED'}"
    if most is not None:
        target = f"at most {most}: {'met' if value <= most else 'MISSED'}"
    print(f"    {label:<48}{value:>10,.2f}   {target}".rstrip(), flush=True)


def peak_memory(command: list[str]) -> int:
    """In bytes."""
    printed = subprocess.run(
        [sys.executable, "-c", _WATCHER, *command], check=True, stdout=subprocess.PIPE
    ).stdout
    return int(printed) * (1 if sys.platform == "darwin" else 1024)
