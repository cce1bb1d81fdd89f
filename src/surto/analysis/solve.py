"""The public call `solve`, for the deterministic (ODE) solution."""

from surto.execution.arguments import Progress, issue_warnings, progress_callback
from surto.execution.ode_solution import checked_solver_options, ode_dataset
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
    """Solve the scenario's ordinary differential equations (ODEs), for its deterministic solution.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of an example.
        method: "auto" is the adaptive Dormand–Prince method, which changes to LSODA if the equations are
            stiff. "euler", "rk2" and "rk4" take fixed steps. "rkf45" (Runge–Kutta–Fehlberg) halves and
            doubles its step. "lsoda" uses LSODA from the start.
        dt: The step of "euler", "rk2" and "rk4", and the first step of "rkf45". By default, `time.step`.
        tolerance: The relative error allowed in a step of "auto" or "lsoda". By default, 1e-10.
        dt_min: The smallest step of "rkf45".
        dt_max: The largest step of "rkf45".
        halve_above: The relative error above which "rkf45" halves its step.
        double_below: The relative error below which "rkf45" doubles its step.
        averted: Whether to solve the scenario without its interventions too, and count the infections that
            they avert.
        progress: A function that is called now and then with the fraction of the work that is done. It may
            raise an exception to stop the work.

    Returns:
        Each compartment over time. If the model has infected compartments, the result also has the peak,
        the time of the peak and the final size.

    Raises:
        SurtoError: If the scenario or an option is invalid, if the method does not take an option that was
            given, or if a rate becomes invalid on the way.

    Examples:
        >>> summary = surto.solve("influenza").summary()
        >>> round(summary["peak"])
        499
    """
    scenario = as_scenario(scenario)
    controls = {"dt": dt, "tolerance": tolerance, "dt_min": dt_min, "dt_max": dt_max}
    options = checked_solver_options(method, **controls, halve_above=halve_above, double_below=double_below)
    data = ode_dataset(scenario, options, averted, progress_callback(progress))
    issue_warnings(read_messages(data.attrs, "warnings"))
    return ODEResult(data)
