import gc
import os
import shutil
import sys
import tempfile

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=100)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the tests' processes fill the cores
gc.set_threshold(1_000_000)  # compiling makes millions of objects that live to the end


def pytest_configure(config):
    """An empty compile cache, which the workers inherit; or the one that SURTO_CACHE_DIR names."""
    if "SURTO_CACHE_DIR" not in os.environ:
        folder = os.environ["SURTO_CACHE_DIR"] = tempfile.mkdtemp(prefix="surto-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_unconfigure():
    gc.freeze()  # or pytest's last collections take half a minute


@pytest.fixture(autouse=True)
def with_no_figure_left_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
