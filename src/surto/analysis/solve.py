"""The public call `solve`, for the deterministic (ODE) solution."""

from surto.execution.arguments import Progress, issue_warnings, progress_callback
from surto.execution.ode_solution import check_controls, ode_dataset
from surto.locale.attributes import read_messages
from surto.results import ODEResult
from surto.scenario.scenario import ScenarioLike, as_scenario


def solve(
    scenario: ScenarioLike,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float | None = None,
    dt_min: float | None = None,
    dt_max: float | None = None,
    halve_above: float | None = None,
    double_below: float | None = None,
    averted: bool = False,
    progress: Progress | None = None,
) -> ODEResult:
    """Solve the scenario's differential equations.

    Args:
        method: "auto" (adaptive; LSODA where it is stiff), "euler", "rk2", "rk4", "rkf45" or "lsoda".
        dt: the step of "euler", "rk2" and "rk4", and the first step of "rkf45". By default, `time.step`.
        tolerance: the relative error of a step of "auto" or "lsoda". By default, 1e-10.
        dt_min, dt_max: the least and greatest step of "rkf45".
        halve_above, double_below: the relative errors at which "rkf45" halves and doubles its step.
        averted: also solve it without its interventions, and count the infections that they avert.
        progress: called now and then with the share of the work that is done; it may raise, to stop it.
    """
    scenario = as_scenario(scenario)
    given = {
        "dt": dt,
        "tolerance": tolerance,
        "dt_min": dt_min,
        "dt_max": dt_max,
        "halve_above": halve_above,
        "double_below": double_below,
    }
    controls, watch = check_controls(method, given), progress_callback(progress)
    data = ode_dataset(scenario, controls, averted, watch)
    issue_warnings(read_messages(data.attrs, "warnings"))
    return ODEResult(data)
