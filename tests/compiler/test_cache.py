"""Each test starts new processes, since a process compiles a kernel only once."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys, surto
from surto.compiler.cache import _compiled
for r0 in (6, 3):
    village = surto.load("measles-ilha-grande").replace({"R0": r0})
    sizes = surto.simulate(village, runs=20, seed=1, method="direct").data.final_size
print(sum(not each.result().stats.cache_hits for each in _compiled.values()), int(sizes.sum()))
"""


def start(cache):
    environment = os.environ | {"SURTO_CACHE_DIR": str(Path(cache).absolute())}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True
    )


def finish(process):
    """Wait for the process, and return how many kernels it compiled and its total of final sizes."""
    printed, _ = process.communicate()
    assert process.returncode == 0
    return tuple(map(int, printed.split()))


@pytest.mark.slow
def test_kernels_compile_once_and_a_contended_damaged_or_unwritable_cache_only_costs_time():
    concurrent = [start("cache"), start("cache")]
    (compiled, answer), (_, other_answer) = sorted(map(finish, concurrent), reverse=True)
    assert compiled == 2 and other_answer == answer
    finish(start("cache"))
    assert finish(start("cache")) == (0, answer)

    machine_code = list(Path("cache").rglob("*.nbc"))
    assert machine_code
    for file in machine_code:
        content = file.read_bytes()
        file.write_bytes(content[:3000] + bytes(500) + content[3500:])
    assert finish(start("cache")) == (2, answer)
    assert finish(start("cache")) == (0, answer)

    Path("file").touch()  # No folder can be made within a file, even by root.
    assert finish(start("file/cache")) == (2, answer)
