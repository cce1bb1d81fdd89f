import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

SURTO = ["-m", "surto"]


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *SURTO, "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "simulate" in done.stdout and "typer" in imported
    assert not imported & {"numpy", "llvmlite", "xarray", "matplotlib", "pandas", "scipy", "sympy"}


@pytest.mark.skipif(os.name != "posix", reason="it needs a pseudo-terminal")
def test_long_work_shows_a_bar_and_ctrl_c_stops_it():
    ours, theirs = os.openpty()
    line = ["simulate", "covid-rio", "--runs", "1e9", "--keep", "totals", "--out", "runs.nc"]
    process = subprocess.Popen(
        [sys.executable, *SURTO, *line],
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits "ignore"
    )
    os.close(theirs)
    try:
        shown = b""
        while b"Simulating" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 130
    finally:
        process.kill()
        os.close(ours)
    assert not list(Path().iterdir())


@pytest.mark.skipif(os.name != "posix", reason="elsewhere a closed pipe is another error")
@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("run measles-ilha-grande --runs 10 --out village", "village/report.html"),
        ("solve sir --out curve.csv", "curve.csv"),
        ("solve sir --method euler --dt 8 --json --out warned.csv", "warned.csv"),
    ],
)
@pytest.mark.slow
def test_files_are_written_when_nobody_reads_the_output(line, file):
    ours, theirs = os.pipe()
    os.close(ours)
    done = subprocess.run([sys.executable, *SURTO, *line.split()], stdout=theirs, stderr=theirs)
    os.close(theirs)
    assert done.returncode == 0
    assert Path(file).stat().st_size > 0
