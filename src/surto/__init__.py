"""What will this outbreak do, and how sure can we be?

The names in `__all__` are the public surface; every submodule is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from surto._version import __version__
from surto.errors import SurtoError

if _TYPE_CHECKING:
    from surto.analysis.cases import read_cases
    from surto.analysis.chain import Chain
    from surto.analysis.compare import compare
    from surto.analysis.compile import compile
    from surto.analysis.exact import exact
    from surto.analysis.sensitivity import sensitivity
    from surto.analysis.simulate import simulate
    from surto.analysis.solve import solve
    from surto.analysis.sweep import sweep
    from surto.inference.fit import fit
    from surto.inference.log_likelihood import Likelihood
    from surto.model.model import Model
    from surto.reports.page import report
    from surto.results.result import open_result as open
    from surto.scenario.scenario import Scenario, load
    from surto.surveillance.backtest import backtest
    from surto.surveillance.forecast import forecast
    from surto.surveillance.nowcast import nowcast
    from surto.surveillance.rt import estimate_rt
    from surto.surveillance.score import score

__all__ = [
    "Chain",
    "Likelihood",
    "Model",
    "Scenario",
    "SurtoError",
    "__version__",
    "backtest",
    "compare",
    "compile",
    "estimate_rt",
    "exact",
    "fit",
    "forecast",
    "load",
    "nowcast",
    "open",
    "read_cases",
    "report",
    "score",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
]

# Imported on first use, so that `surto --help` does not wait for NumPy and xarray.
_HOMES = {
    "Chain": "analysis.chain:Chain",
    "Likelihood": "inference.log_likelihood:Likelihood",
    "Model": "model.model:Model",
    "Scenario": "scenario.scenario:Scenario",
    "compare": "analysis.compare:compare",
    "compile": "analysis.compile:compile",
    "exact": "analysis.exact:exact",
    "fit": "inference.fit:fit",
    "load": "scenario.scenario:load",
    "open": "results.result:open_result",
    "read_cases": "analysis.cases:read_cases",
    "report": "reports.page:report",
    "sensitivity": "analysis.sensitivity:sensitivity",
    "simulate": "analysis.simulate:simulate",
    "solve": "analysis.solve:solve",
    "sweep": "analysis.sweep:sweep",
    "backtest": "surveillance.backtest:backtest",
    "estimate_rt": "surveillance.rt:estimate_rt",
    "forecast": "surveillance.forecast:forecast",
    "nowcast": "surveillance.nowcast:nowcast",
    "score": "surveillance.score:score",
}


def __getattr__(name: str) -> object:
    """Import a public name on its first use, from the "module:attribute" in `_HOMES`, and cache it."""
    if name not in _HOMES:
        raise AttributeError(f"module 'surto' has no attribute {name!r}")
    module, attribute = _HOMES[name].split(":")
    globals()[name] = getattr(_import_module(f"surto.{module}"), attribute)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
