"""Clusters and checkpoints give the result of plain threads."""

import json
import os
import resource
import shutil
import socket
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import pytest
import xarray as xr
from distributed import Client

import surto
from surto.execution.checkpoint import Checkpoint

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard"]
VILLAGE = surto.load("measles-ilha-grande").replace({"time.step": 20})


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A real scheduler and two workers, in a folder that has none of the tests' files."""
    folder, processes = tmp_path_factory.mktemp("cluster"), []

    def start(*args, **env):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        processes.append(
            subprocess.Popen([*DASK, *args, *LOOPBACK], cwd=folder, env=os.environ | env, **quiet)
        )
        return processes[-1]

    try:
        start(
            "scheduler",
            "--port",
            "0",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            "address.json",
        )
        with Client(scheduler_file=folder / "address.json", timeout=60, set_as_default=False) as client:

            def worker(**env):
                return start("worker", client.scheduler.address, "--nthreads", "1", "--no-nanny", **env)

            workers = [worker(), worker()]
            client.wait_for_workers(2, timeout=60)
            yield SimpleNamespace(
                client=client, address=client.scheduler.address, workers=workers, worker=worker
            )
    finally:
        for each in processes:
            each.kill()
            each.wait()


def jobs():
    Path("a.csv").write_text("source,target\n1,2\n2,3\n")
    Path("b.csv").write_text("source,target\n1,2\n2,3\n1,3\n")
    Path("school.csv").write_text("day,in_bed\n1,3\n2,8\n3,26\n4,76\n5,225\n6,298\n7,258\n8,233\n")
    network = VILLAGE.replace({"initial": {"I": 1}, "network.edges": "a.csv"})
    few, runs = {"R0": [2, -1, 6]}, {"runs": 700, "seed": 1}
    return {
        **{
            keep: (surto.simulate, VILLAGE, {"runs": 6000, "seed": 1, "keep": keep})
            for keep in ("paths", "outcomes", "totals")
        },
        "network": (surto.simulate, network, runs),
        "curves": (
            surto.sweep,
            VILLAGE,
            {"values": {"R0": "1:9:30", "initial.I": [1, -1], "time.end": [90, 99]}},
        ),
        "few points": (surto.sweep, VILLAGE, {"values": few, "keep": "outcomes", **runs}),
        "many points": (surto.sweep, VILLAGE, {"values": {"R0": "1:9:64"}, "runs": 9, "seed": 1}),
        "files": (surto.sweep, network, {"values": {"network.edges": ["a.csv", "b.csv"]}, **runs}),
        "sensitivity": (surto.sensitivity, VILLAGE, {"samples": 16, "seed": 1}),
        "fit": (surto.fit, "boarding-school", {"data": "school.csv", "draws": 10, "seed": 1}),
    }


@pytest.mark.filterwarnings("ignore:at .*the point is left out", "ignore:.*more points fail")
@pytest.mark.slow
def test_a_cluster_and_a_checkpoint_change_no_result(cluster):
    for name, (study, scenario, options) in jobs().items():
        plain = study(scenario, **options).data
        for where in (
            {"scheduler": cluster.client, "checkpoint": name},
            {"checkpoint": name},
            {"checkpoint": f"{name} 2"},
        ):
            xr.testing.assert_identical(study(scenario, **options, **where).data, plain)
        assert Path(name).stat().st_size == pytest.approx(Path(f"{name} 2").stat().st_size, rel=0.05)


@pytest.mark.slow
def test_an_error_on_a_worker_is_the_one_at_home(cluster):
    with pytest.raises(surto.SurtoError, match=r"transition 'infection' is negative"):
        surto.simulate(VILLAGE.replace({"R0": -1}), scheduler=cluster.address)


@pytest.mark.slow
def test_the_clients_memory_does_not_grow_with_the_runs(cluster):
    peaks = []
    for runs in (900_000, 2_700_000):
        tracemalloc.start()
        surto.simulate(
            VILLAGE.replace({"R0": 0.5, "time.end": 40}),
            runs=runs,
            seed=1,
            keep="totals",
            scheduler=cluster.client,
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 1_800_000  # under a byte a run


@pytest.mark.slow
def test_a_worker_that_is_killed_midway_changes_nothing(cluster):
    def progress(share):
        if share > 0.3:
            cluster.workers[0].kill()

    options = {"runs": 300_000, "seed": 1, "keep": "outcomes"}
    found = surto.simulate(VILLAGE, **options, scheduler=cluster.address, progress=progress)
    assert cluster.workers[0].poll() is not None
    xr.testing.assert_identical(found.data, surto.simulate(VILLAGE, **options).data)


@pytest.mark.slow
def test_another_surto_on_a_worker_is_refused(cluster):
    shutil.copytree(Path(surto.__file__).parent, "surto", ignore=shutil.ignore_patterns("__pycache__"))
    Path("surto/_version.py").write_text('__version__ = "0.0.1"\n')
    before = len(cluster.client.nthreads())
    odd = cluster.worker(PYTHONPATH=str(Path.cwd()))
    cluster.client.wait_for_workers(before + 1, timeout=60)
    with pytest.raises(surto.SurtoError, match=r"has surto 0\.0\.1 .*, and this is surto"):
        surto.simulate(VILLAGE, scheduler=cluster.address)
    odd.kill()


def test_an_unreachable_scheduler_is_an_error():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(surto.SurtoError, match="no scheduler answers"):
            surto.simulate(VILLAGE, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


@pytest.mark.slow
def test_the_same_command_resumes_after_kill_9_and_after_a_full_disk():
    command = [sys.executable, "-m", "surto", "simulate", "measles-ilha-grande", "--set", "time.step=20"]
    command += ["--runs", "1e6", "--keep", "totals", "--checkpoint", "job", "--json"]
    path = Path("job")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 100_000):
            time.sleep(0.01)
        process.kill()
    most = path.stat().st_size + 200_001
    full = subprocess.run(
        command,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)),
    )
    assert process.returncode == -9 and full.returncode == 2 and "cannot write the checkpoint" in full.stderr
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert found == surto.simulate(VILLAGE, runs=10**6, seed=found["seed"], keep="totals").summary()


def test_a_checkpoint_spares_the_work_that_it_holds_and_mends_damage(monkeypatch):
    first = surto.simulate(VILLAGE, runs=2000, checkpoint="job").data
    content = bytearray(Path("job").read_bytes())
    content[len(content) // 2] ^= 1
    Path("job").write_bytes(content)
    xr.testing.assert_identical(surto.simulate(VILLAGE, runs=2000, checkpoint="job").data, first)
    monkeypatch.setattr("surto.execution.ensemble._chunk_task", None)
    xr.testing.assert_identical(surto.simulate(VILLAGE, runs=2000, checkpoint="job", threads=1).data, first)


def test_a_checkpoint_of_anything_else_is_refused_and_left_alone():
    surto.simulate(VILLAGE, runs=10, seed=1, checkpoint="job")
    Path("mine").write_text("mine")
    before = Path("job").read_bytes()
    for scenario, options, message in (
        (VILLAGE.replace({"R0": 5}), {}, "another scenario"),
        (VILLAGE, {"runs": 11}, "or other options"),
        (VILLAGE, {"seed": 2}, "with the seed 1"),
        (VILLAGE, {"checkpoint": "mine"}, "not a checkpoint"),
    ):
        with pytest.raises(surto.SurtoError, match=message):
            surto.simulate(scenario, **{"runs": 10, "checkpoint": "job"} | options)
    assert Path("job").read_bytes() == before and Path("mine").read_text() == "mine"


def test_a_checkpoint_runs_no_code_and_serves_one_job_at_a_time():
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    checkpoint = Checkpoint(Path("job"), "", 1, True)
    checkpoint.write(1, 0, Trap())
    with pytest.raises(surto.SurtoError, match="another job is using"):
        Checkpoint(Path("job"), "", 1, True)
    checkpoint.close()
    checkpoint = Checkpoint(Path("job"), "", 1, True)
    assert checkpoint.read(1, 0) is None and not Path("sprung").exists()
    checkpoint.close()
