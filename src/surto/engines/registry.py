"""Declares what each engine and each public call supports, and chooses the engine for a scenario.

The methods that `simulate` and `sweep` accept, their refusals, and the table "What works with what" in
docs/choosing.md all follow from the declarations at the end of this file. An engine is named by its import
path and is loaded when it is first used, so importing this module loads neither NumPy nor LLVM.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from surto.errors import SurtoError
from surto.locale import N_, Message, verbatim

if TYPE_CHECKING:
    from surto.engines.stochastic.engine import Engine, EngineOptions
    from surto.model.system import System
    from surto.scenario.resolved import ResolvedScenario


def _has_rates_in_t(system: "System") -> bool:
    """Return whether the time t appears in any transition's rate, or in any parameter that varies."""
    from surto.model.expression import names

    trees = [*system.varying.values(), *(transition.rate for transition in system.model.transitions)]
    return any(use.name == "t" for tree in trees for use in names(tree))


FEATURES: dict[str, Callable[["System"], object]] = {
    "rates in t": _has_rates_in_t,
    "interventions": lambda system: system.schedule,
    "groups": lambda system: system.structure and "group" in system.structure.dims,
    "patches": lambda system: system.structure and "patch" in system.structure.dims,
    "space": lambda system: getattr(system.individuals, "table", None) == "space",
    "network": lambda system: getattr(system.individuals, "table", None) == "network",
    "stays": lambda system: system.dwell_times,
    "drift": lambda system: system.drift,
}
"""What a scenario may have, each with a test for it. All but the first are tables of the scenario file."""


@dataclass(frozen=True)
class Support:
    """The `FEATURES` that a solver or a public call supports, and its name in an error message."""

    title: Message
    features: frozenset[str]

    def refuse_tables(self, scenario: "ResolvedScenario") -> None:
        """Raise an error that names the first table of the scenario that is not supported, if any."""
        for table in FEATURES:
            if table in scenario.values and table not in self.features:
                with scenario.locating():
                    cause = N_("{call} cannot take [{table}]", call=self.title, table=table)
                    raise SurtoError(cause, key=(table,), hint=N_("Leave that table out."))


@dataclass(frozen=True)
class Registration:
    """A stochastic engine and what it supports. `register` describes the fields."""

    engine: "str | type[Engine[Any]]"
    features: frozenset[str]
    options: frozenset[str]
    uses_stages: bool

    def unsupported(self, system: "System") -> list[str]:
        """Return the features of the system that the engine lacks."""
        return [name for name, is_in in FEATURES.items() if name not in self.features and is_in(system)]

    def keeps_events(self, system: "System") -> bool:
        """Return whether the engine can log every event of this system.

        It cannot if it splits a dwell time into stages, since a log of events between stages is of no use.
        """
        return "events" in self.options and not (system.dwell_times and self.uses_stages)

    def build(self, system: "System", options: "EngineOptions") -> "Engine[Any]":
        """Import the engine if need be, and set it up for the system.

        An engine that `uses_stages` gets the system with each gamma dwell time as a series of compartments.
        """
        from surto.model.stages import staged_system

        engine_class = resolve_name(self.engine) if isinstance(self.engine, str) else self.engine
        return engine_class(staged_system(system) if self.uses_stages else system, options)


ENGINES: dict[str, list[Registration]] = {}
"""The engines of each method. A scenario goes to the first one that supports all its features."""

METHODS = ENGINES.keys()
"""The names of the stochastic methods. This is a live view, so it includes later registrations."""


def register(
    method: str,
    engine: "str | type[Engine[Any]]",
    features: Iterable[str],
    options: Iterable[str] = (),
    uses_stages: bool = True,
) -> None:
    """Add a stochastic engine.

    Args:
        method: The value of `method=` that selects it. Engines may share one, and are tried in order.
        engine: A subclass of `Engine`, or its import path as "module:Class".
        features: The `FEATURES` that it supports.
        options: Those that it takes of "dt", "tolerance" and "events" (for keep="events").
        uses_stages: Whether it simulates a gamma dwell time as Erlang stages, which the driver sums again.
    """
    registration = Registration(engine, frozenset(features), frozenset(options), uses_stages)
    ENGINES.setdefault(method, []).append(registration)


def methods_taking(option: str) -> list[str]:
    """Return the methods that have an engine which takes the option."""
    return [method for method in METHODS if any(option in engine.options for engine in ENGINES[method])]


def choose_engine(method: str, system: "System", keep_events: bool = False) -> Registration:
    """Return the method's engine for the system, or raise an error that says what stands in the way.

    With `keep_events`, the engine must also be able to log every event. If it cannot, the error names another
    method that can, where there is one.
    """
    engine = _closest(method, system)
    if unsupported := engine.unsupported(system):
        raise _refusal(method, unsupported[0])
    if not keep_events or engine.keeps_events(system):
        return engine
    for other in METHODS:
        if (engine := _closest(other, system)).keeps_events(system) and not engine.unsupported(system):
            cause = N_("the method '{method}' cannot keep every event", method=method)
            raise SurtoError(cause, hint=N_("The method '{method}' can.", method=other))
    table = system.individuals.table if system.individuals else "stays"
    cause = N_("every event cannot be kept with [{table}]", table=table)
    raise SurtoError(cause, hint=N_("Set keep to paths."))


def _closest(method: str, system: "System") -> Registration:
    """Return the first of the method's engines that lacks the fewest of the system's features."""
    return min(ENGINES[method], key=lambda engine: len(engine.unsupported(system)))


def _refusal(method: str, feature: str) -> SurtoError:
    """Return the error which says that the method does not support this one of the `FEATURES`."""
    if feature in ("space", "network"):
        cause = N_("the method '{method}' cannot take a [{table}]", method=method, table=feature)
        return SurtoError(cause, hint=N_("Leave the method out: individuals have an engine of their own."))
    if feature == "rates in t":
        cause = N_("the method '{method}' cannot take a rate that depends on t", method=method)
    else:
        cause = N_("the method '{method}' cannot take [{table}]", method=method, table=feature)
    return SurtoError(cause, hint=N_("Leave the method out."))


WELL_MIXED = frozenset({"rates in t", "interventions", "stays", "drift"})
STRATIFIED = WELL_MIXED | {"groups", "patches"}
_INDIVIDUALS, _NO_DRIFT = WELL_MIXED - {"drift"}, STRATIFIED - {"drift"}
_IN_SPACE, _ON_NETWORK = _INDIVIDUALS | {"groups", "space"}, _INDIVIDUALS | {"network"}

register("ssa", "surto.engines.ssa.engine:ExactEngine", WELL_MIXED)
register("ssa", "surto.engines.ssa.stratified.engine:StratifiedExactEngine", STRATIFIED)
register("ssa", "surto.engines.agents.engine:SpaceEngine", _IN_SPACE, uses_stages=False)
register("ssa", "surto.engines.network.engine:NetworkEngine", _ON_NETWORK, ["events"], uses_stages=False)
register("direct", "surto.engines.ssa.engine:DirectEngine", WELL_MIXED, ["events"])
register("direct", "surto.engines.ssa.stratified.engine:StratifiedDirectEngine", STRATIFIED, ["events"])
register("direct", "surto.engines.network.engine:NetworkEngine", _ON_NETWORK, ["events"], uses_stages=False)
register("tau", "surto.engines.tau.engine:TauEngine", WELL_MIXED, ["dt", "tolerance"])
register("tau", "surto.engines.tau.engine:StratifiedTauEngine", STRATIFIED, ["dt", "tolerance"])

ODE_SOLVER = Support(verbatim("solve"), frozenset(FEATURES))  # It mixes individuals evenly, with a warning.
MASTER_EQUATION = Support(verbatim("exact"), frozenset({"stays"}))
COMPARE = Support(verbatim("compare"), _NO_DRIFT)
SENSITIVITY = Support(verbatim("sensitivity"), _NO_DRIFT)
COMPILE = Support(verbatim("compile"), _NO_DRIFT)
FIT = Support(N_("a fit"), STRATIFIED)
# These two run on the master equation, which then refuses in its own words whatever else it lacks.
CHAIN = Support(N_("a Chain"), _NO_DRIFT - {"stays"})
EXACT_LIKELIHOOD = Support(N_("the exact likelihood of states"), _NO_DRIFT - {"stays"})
