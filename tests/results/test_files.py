import errno
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import surto
from surto import SurtoError
from surto.io.safe_writing import write_folder

SAMPLES = Path(__file__).parent.parent / "samples"
KINDS = ["curve", "paths", "outcomes", "totals", "events", "law"]
KINDS += ["averted", "sweep", "sweep-runs", "sensitivity", "solvers", "cases", "fit", "fit-draws", "fit-size"]
TABLES = ["structure", "space", "network", "outputs"]
KINDS += [*TABLES, "places", "rt", "nowcast", "forecast", "scores", "fit-drift"]
FINAL_SIZE = {"title": "São João", "fit": {"final_size": 50, "estimate": {"R0": [1, 9]}}}

pytestmark = pytest.mark.filterwarnings("ignore:the chains have not converged", "ignore:.*rule out imports")


def made(kind):
    what_if = surto.load(SAMPLES / "what-if-1.toml")
    counts = Path("São João.csv")
    counts.write_text("data;casos\n13/03/2020;4\n14/03/2020;9\n15/03/2020;7\n")
    towns, options = Path("São João, towns.csv"), {"by": "town", "generation_time": 3}
    towns.write_text(
        "SE,town,cases\n"
        + "".join(f"2024{k:02},A,{90 - k % 4}\n2024{k:02},São João,{k % 3}\n" for k in range(1, 9)),
        "utf-8",
    )
    reports = Path("São João, reports.csv")
    reports.write_text(
        "onset,report,cases\n"
        + "".join(f"2024-01-{k:02},2024-01-{k + d:02},9\n" for k in range(1, 15) for d in (0, 1))
    )
    calls = {
        "places": lambda: surto.read_cases(towns, by="town"),
        "rt": lambda: surto.estimate_rt(towns, **options),
        "nowcast": lambda: surto.nowcast(
            reports, time="onset", reported="report", as_of="2024-01-14", seed=1
        ),
        "forecast": lambda: surto.forecast(towns, horizon=2, paths=3, backtests=1, seed=1, **options),
        "scores": lambda: surto.backtest(towns, horizon=2, start="2024-02-10", **options),
        "fit-drift": lambda: surto.fit(
            surto.load("forecast-trend").replace({"title": "São João", "fit.estimate": {"imports": [0, 9]}}),
            draws=2,
            seed=1,
        ),
        "cases": lambda: surto.read_cases(counts),
        "fit": lambda: surto.fit(SAMPLES / "fit-1.toml", draws=10, seed=1),
        "fit-draws": lambda: surto.fit(SAMPLES / "fit-1.toml", method="mcmc", draws=100, seed=1),
        "fit-size": lambda: surto.fit(surto.load("measles-ilha-grande").replace(FINAL_SIZE)),
        "averted": lambda: surto.simulate(what_if, runs=4, seed=1, method="direct", averted=True),
        "sweep": lambda: surto.sweep(what_if),
        "sweep-runs": lambda: surto.sweep(what_if, runs=4, seed=1, method="direct"),
        "sensitivity": lambda: surto.sensitivity(what_if, samples=8, seed=1),
        "solvers": lambda: surto.compare(what_if, method=["rk4", "auto"], dt=1, tolerance=1e-6),
    }
    if kind in calls:
        return calls[kind]()
    if kind in TABLES:
        keep = "events" if kind == "network" else "paths"
        return surto.simulate(SAMPLES / f"{kind}-1.toml", runs=3, seed=1, keep=keep)
    if kind == "law":
        small = surto.load("sis").replace(
            {"initial.S": 11, "initial.I": 1, "time.step": 25, "title": "São João"}
        )
        return surto.exact(small.replace({"beta": 0.3}), until="I >= 5")
    scenario = surto.load(SAMPLES / "scenario-1.toml")
    if kind == "curve":
        return surto.solve(scenario)
    return surto.simulate(scenario, runs=8, seed=2**63 - 1, method="direct", keep=kind)


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_result_opens_as_it_was(kind):
    result = made(kind)
    result.save("result.nc")
    opened = surto.open("result.nc")
    opened.save("result.nc")
    xr.testing.assert_identical(opened.data, result.data)
    assert opened.summary() == result.summary()
    assert opened.to_pandas().to_csv() == result.to_pandas().to_csv()


@pytest.mark.parametrize("kind", KINDS)
def test_format_1_keeps_opening_whole(kind):
    """The samples are never made again: a new format gets new ones."""
    opened = surto.open(SAMPLES / f"{kind}-1.nc")
    stored = xr.load_dataset(SAMPLES / f"{kind}-1.nc", engine="h5netcdf")
    xr.testing.assert_equal(opened.data[list(stored.variables)], stored)
    assert (
        opened.summary().items()
        >= json.loads((SAMPLES / "summaries-1.json").read_text("utf-8"))[kind].items()
    )
    assert len(opened.to_pandas()) and opened.plot().axes and "São João" in repr(opened)


@pytest.mark.parametrize("kind", KINDS)
def test_csv_holds_the_default_table_in_full(kind):
    result = made(kind)
    result.save("table.csv")
    result.save("table.csv")
    frame = result.to_pandas()
    expected, read = frame.reset_index(drop=frame.index.names == [None]), pd.read_csv("table.csv")
    assert list(read) == list(expected)
    numeric = list(expected.select_dtypes("number"))
    np.testing.assert_allclose(read[numeric], expected[numeric], rtol=1e-12)


def test_tables_have_dates():
    assert made("curve").to_pandas().date.astype(str).tolist() == [
        "2020-03-07",
        "2020-03-27",
        "2020-04-16",
        "2020-05-06",
    ]


@pytest.mark.parametrize("name", ["mine.csv", "mine.nc"])
def test_a_users_file_is_never_overwritten(name):
    Path(name).write_text("time,cases\n1,2\n")
    with pytest.raises(SurtoError, match="not a result that surto wrote"):
        made("curve").save(name)
    assert Path(name).read_text() == "time,cases\n1,2\n"


def test_what_is_not_a_result_is_refused():
    made("paths").save("whole.nc")
    Path("cut.nc").write_bytes(Path("whole.nc").read_bytes()[:4000])
    xr.Dataset({"x": 1}).to_netcdf("other.nc", engine="h5netcdf")
    made("curve").data.assign_attrs(format=99).to_netcdf("newer.nc", engine="h5netcdf")
    xr.Dataset(attrs={"creator": "surto", "format": 1, "kind": "curve"}).to_netcdf(
        "bare.nc", engine="h5netcdf"
    )
    causes = {
        "bare": "not a result",
        "cut": "damaged",
        "other": "not a result",
        "newer": "Upgrade",
        "absent": "No such file",
    }
    for name, cause in causes.items():
        with pytest.raises(SurtoError, match=f"(?s)^{name}.nc: .*{cause}"):
            surto.open(f"{name}.nc")


def test_a_full_disk_leaves_the_folder_as_it_was():
    def full(path):
        path.write_text("ha")
        raise OSError(errno.ENOSPC, "")

    folder = Path("out")
    write_folder(folder, {"a": lambda path: path.write_text("old")})
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(SurtoError, match="No space left"):
        write_folder(folder, {"a": lambda path: path.write_text("new"), "b": full})
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
