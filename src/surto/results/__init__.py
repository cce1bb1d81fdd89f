"""The objects that the public calls return, with one class for each kind of result.

`result.py` has the base class and the loader. A kind registers itself when its module is imported here.
`side_by_side.py` and `collection.py` show several results of one scenario together.
"""

from surto.results.cases import CasesResult
from surto.results.ensemble import EnsembleResult
from surto.results.exact import ExactResult
from surto.results.fit import Fit
from surto.results.ode import ODEResult
from surto.results.places import ForecastResult, NowcastResult, RtResult
from surto.results.result import Result
from surto.results.scores import ScoreResult
from surto.results.sensitivity import SensitivityResult
from surto.results.solvers import SolverComparison
from surto.results.sweep import SweepResult

__all__ = [
    "CasesResult",
    "EnsembleResult",
    "ExactResult",
    "Fit",
    "ForecastResult",
    "NowcastResult",
    "ODEResult",
    "Result",
    "RtResult",
    "ScoreResult",
    "SensitivityResult",
    "SolverComparison",
    "SweepResult",
]
