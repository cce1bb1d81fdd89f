"""The public `Scenario` class and `load`. The rest of surto works with the `ResolvedScenario` inside."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from surto.errors import SurtoError
from surto.locale import N_
from surto.model.model import Model, public_model
from surto.scenario.files import load_resolved
from surto.scenario.resolved import Origin, ResolvedScenario

Table = Mapping[str, Any]
"""A table of a scenario file, as a mapping from its keys to their values."""


class Scenario:
    """An outbreak: a model with its parameters, an initial state and a time span.

    The arguments are the keys of a scenario file. `model`, `initial` and `time` are required, and None is the
    same as leaving a key out. A scenario is immutable: `replace` gives a changed copy.
    `title`, `model`, `parameters`, `initial`, `time` and `outbreak_threshold` are also attributes.

    Args:
        model: The name of a built-in model, an SBML file, a `Model`, or a mapping with the keys of `Model`.
        parameters: Each parameter's value: a number, or as text an expression of other parameters, t and the
            compartments. With groups or patches, it may be a list or a mapping by label. A parameter that
            nothing uses is an error.
        initial: The number of people in each compartment at the start, which is 0 for those not named. It
            may be left out if `network` lists the `infected` nodes.
        time: The time span: `end`, and optionally `start` (0), the output's `step` (1), `unit` ("day") and
            `origin`, the date of t = 0.
        title: The heading of tables, figures and reports.
        outbreak_threshold: The number of cases above which an outbreak counts as major. By default, it is
            the larger of 10 and (initial susceptibles)^(2/3).
        round_counts: Whether stochastic runs and exact distributions round the initial counts and those of
            moves. By default, they refuse fractions.
        interventions: A table for each change to a parameter, and for each movement of people.
        groups: Age groups or other groups, with their contact matrix.
        patches: Towns or other places, with the movement between them.
        space: The square in which individuals move and meet.
        network: The contact network on which individuals meet.
        stays: The transitions whose dwell time has a gamma distribution, each with its shape.
        drift: The parameters that wander at random, each with its `sd`, and optionally `every` and
            `persistence`.
        outputs: The names of parameters whose values over time are reported beside the compartments. They
            cannot be used with groups or patches, and a sweep does not keep them.
        sweep: The values that `sweep` tries by default.
        fit: The data, and the keys that `fit` estimates.
        format: The version of the file format, which is 1.
        **keys: Any other key is refused, with a suggestion of the one that was meant.

    Raises:
        SurtoError: If a key is missing or unknown, or a value cannot be used.

    Examples:
        >>> flu = surto.Scenario(model="sir", parameters={"beta": 0.5, "gamma": 0.2},
        ...                      initial={"S": 999, "I": 1}, time={"end": 160})
        >>> flu.model.compartments
        ('S', 'I', 'R')
    """

    title: str
    model: Model
    parameters: Table
    initial: Table
    time: Table
    outbreak_threshold: float
    _resolved: ResolvedScenario

    def __init__(
        self,
        *,
        model: str | Path | Model | Table | None = None,
        parameters: Table | None = None,
        initial: Table | None = None,
        time: Table | None = None,
        title: str | None = None,
        outbreak_threshold: float | str | None = None,
        round_counts: bool | None = None,
        interventions: Sequence[Table] | None = None,
        groups: Table | None = None,
        patches: Table | None = None,
        space: Table | None = None,
        network: Table | None = None,
        stays: Table | None = None,
        drift: Table | None = None,
        outputs: Sequence[str] | None = None,
        sweep: Table | None = None,
        fit: Table | None = None,
        format: int | None = None,
        **keys: object,
    ) -> None:
        named = {name: x for name, x in locals().items() if x is not None and name not in ("self", "keys")}
        vars(self).update(vars(public_scenario(ResolvedScenario(named | keys, Origin()))))

    def replace(self, changes: Table) -> "Scenario":
        """Return a copy of the scenario with some values changed.

        Args:
            changes: The new values by their dotted keys, such as "initial.I". A bare name means a parameter.

        Returns:
            The changed scenario. This one stays as it is.

        Raises:
            SurtoError: If a key is unknown, or a new value cannot be used.

        Examples:
            >>> surto.load("sir").replace({"beta": 0.3, "time.end": 400}).parameters["beta"]
            0.3
        """
        return public_scenario(self._resolved.replace(changes))

    @staticmethod
    def from_toml(text: str) -> "Scenario":
        """Read a scenario from the text of a scenario file.

        Args:
            text: The TOML text. It may not name other files, so nothing is read from the disk.

        Returns:
            The scenario that the text describes.

        Raises:
            SurtoError: If the text is not a valid scenario. The message gives the line at fault.

        Examples:
            >>> surto.Scenario.from_toml(surto.load("sir").to_toml()).model.infected
            ('I',)
        """
        return public_scenario(ResolvedScenario.from_toml(text))

    def to_toml(self) -> str:
        """Write the scenario as the text of a scenario file.

        Returns:
            TOML text that includes the contents of every file that the scenario names, except a fit's data.
            Parameters that nothing uses are left out.

        Examples:
            >>> 'model = "sir"' in surto.load("sir").to_toml()
            True
        """
        return self._resolved.to_toml()

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Scenario is immutable; replace() gives a changed copy")

    def __reduce__(self) -> tuple[object, ...]:
        return public_scenario, (self._resolved,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._resolved == other._resolved

    def __hash__(self) -> int:
        return hash(self._resolved)

    def __repr__(self) -> str:
        return repr(self._resolved)


ScenarioLike = Scenario | ResolvedScenario | str | os.PathLike[str]
"""What a public call takes as its scenario: a `Scenario`, the path of a file, or the name of an example."""


def load(source: str | os.PathLike[str]) -> Scenario:
    """Read a scenario from a file, or take one of the bundled examples.

    Args:
        source: The path of a TOML or SBML file, or the name of an example.

    Returns:
        The scenario. Files that it names are looked for beside its own file.

    Raises:
        SurtoError: If there is no such file or example, or the file is not a valid scenario.

    Examples:
        >>> surto.load("seir").model.compartments
        ('S', 'E', 'I', 'R')
    """
    return public_scenario(load_resolved(source))


def public_scenario(resolved: ResolvedScenario) -> Scenario:
    """Return the public view of a resolved scenario."""
    view = object.__new__(Scenario)
    for name in ("title", "parameters", "initial", "time", "outbreak_threshold"):
        vars(view)[name] = getattr(resolved, name)
    vars(view).update(model=public_model(resolved.model), _resolved=resolved)
    return view


def as_scenario(source: object) -> ResolvedScenario:
    """Return the resolved scenario behind whatever a user gave to a public call."""
    if isinstance(source, Scenario | ResolvedScenario):
        return source._resolved if isinstance(source, Scenario) else source
    if isinstance(source, str | os.PathLike):
        return load_resolved(source)
    hint = N_("Make one with surto.Scenario(...) or surto.load(...).")
    raise SurtoError(N_("a Scenario is expected, not {type}", type=type(source).__name__), hint=hint)
