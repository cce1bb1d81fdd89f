"""What will this outbreak do, and how sure can we be?

The names in `__all__` are the public surface; every submodule is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from surto._version import __version__
from surto.errors import SurtoError

if _TYPE_CHECKING:
    from surto.model.model import Model
    from surto.results.result import open_result as open
    from surto.scenario.files import load
    from surto.scenario.scenario import Scenario
    from surto.studies.cases import read_cases
    from surto.studies.chain import Chain
    from surto.studies.compare import compare
    from surto.studies.exact import exact
    from surto.studies.fit import fit
    from surto.studies.sensitivity import sensitivity
    from surto.studies.simulate import simulate
    from surto.studies.solve import solve
    from surto.studies.sweep import sweep
    from surto.views.report import report

__all__ = [
    "Chain",
    "Model",
    "Scenario",
    "SurtoError",
    "__version__",
    "compare",
    "exact",
    "fit",
    "load",
    "open",
    "read_cases",
    "report",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
]

# Imported on first use, so that `surto --help` does not wait for numba and xarray.
_HOMES = {
    "Chain": "studies.chain:Chain",
    "Model": "model.model:Model",
    "Scenario": "scenario.scenario:Scenario",
    "compare": "studies.compare:compare",
    "exact": "studies.exact:exact",
    "fit": "studies.fit:fit",
    "load": "scenario.files:load",
    "open": "results.result:open_result",
    "read_cases": "studies.cases:read_cases",
    "report": "views.report:report",
    "sensitivity": "studies.sensitivity:sensitivity",
    "simulate": "studies.simulate:simulate",
    "solve": "studies.solve:solve",
    "sweep": "studies.sweep:sweep",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'surto' has no attribute {name!r}")
    module, attribute = _HOMES[name].split(":")
    globals()[name] = getattr(_import_module(f"surto.{module}"), attribute)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
