"""Each test of the whole cache starts new processes, since a process loads a kernel only once."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from surto import limits
from surto.compiler import cache

SCRIPT = """
import sys, surto
from surto.compiler import linker
compiled, original = [], linker._compile
linker._compile = lambda text: compiled.append(text) or original(text)
for r0 in (6, 3):
    village = surto.load("measles-ilha-grande").replace({"R0": r0})
    sizes = surto.simulate(village, runs=20, seed=1, method="direct").data.final_size
print(len(compiled), int(sizes.sum()))
"""


def start(folder):
    environment = os.environ | {"SURTO_CACHE_DIR": str(Path(folder).absolute())}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True
    )


def finish(process):
    """Wait for the process, and return how many modules it compiled and its total of final sizes."""
    printed, _ = process.communicate()
    assert process.returncode == 0
    return tuple(map(int, printed.split()))


@pytest.mark.slow
def test_kernels_compile_once_and_a_contended_damaged_or_unwritable_cache_only_costs_time():
    concurrent = [start("cache"), start("cache")]
    (_, answer), (_, other_answer) = map(finish, concurrent)
    assert other_answer == answer and finish(start("cache")) == (0, answer)

    machine_code = list(Path("cache").iterdir())
    assert len(machine_code) == 2
    for file in machine_code:
        content = file.read_bytes()
        file.write_bytes(content[:300] + bytes(500) + content[800:])
    assert finish(start("cache")) == (2, answer)
    assert finish(start("cache")) == (0, answer)

    Path("file").touch()  # No folder can be made within a file, even by root.
    assert finish(start("file/cache")) == (2, answer)


@pytest.fixture
def folder(monkeypatch):
    monkeypatch.setenv("SURTO_CACHE_DIR", "cache")
    return Path("cache")


@pytest.mark.parametrize(
    "damage", [lambda content: b"", lambda content: content[:-1], lambda content: content[:-1] + b"?"]
)
def test_a_damaged_file_is_compiled_again(folder, damage):
    assert cache.cached("source", lambda: b"code") == b"code"
    assert cache.cached("source", lambda: b"not needed") == b"code"
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert cache.cached("source", lambda: b"again") == b"again"


def test_the_file_of_another_source_is_not_taken_for_this_ones(folder):
    cache.cached("first", lambda: b"one")
    (first,) = folder.iterdir()
    cache.cached("second", lambda: b"two")
    (second,) = set(folder.iterdir()) - {first}
    second.write_bytes(first.read_bytes())
    assert cache.cached("second", lambda: b"two") == b"two"


def test_the_cache_keeps_to_its_limit_by_dropping_what_was_used_least_recently(folder, monkeypatch):
    monkeypatch.setattr(limits, "CACHE_BYTES", 10_000)
    monkeypatch.setattr(cache, "_WRITES_PER_TRIM", 1)
    folder.mkdir()
    (folder / "notes.txt").write_bytes(bytes(20_000))
    cache.cached("favourite", lambda: b"kept")
    for k in range(40):
        for file in folder.iterdir():  # The clock may be too coarse to tell the files apart.
            os.utime(file, (file.stat().st_mtime - 1,) * 2)
        assert cache.cached("favourite", lambda: b"dropped") == b"kept"
        cache.cached(f"other {k}", lambda: bytes(1000))
    assert 8_000 < sum(file.stat().st_size for file in folder.glob("*.o")) <= 10_000
    assert (folder / "notes.txt").stat().st_size == 20_000
