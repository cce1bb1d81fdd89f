"""The public `Model` class, an immutable view of a `CompartmentModel`."""

from collections.abc import Mapping, Sequence

from surto.model.compartment_model import CompartmentModel


class Model:
    """Compartments and the transitions between them, with the keys of a scenario file's [model] table.

    A model holds no numbers: a `Scenario` gives it parameters, an initial state and a time span. Each
    argument is also a read-only attribute, with its default filled in.

    Args:
        compartments: The names of the compartments.
        transitions: Each transition by its name, such as "S -> I: beta * S * I / N".
        infected: The compartments whose sum is the prevalence. With none, there is no R0 or final size.
        susceptible: The compartments that hold everybody at the disease-free state. By default, those from
            which people are infected, in the populations whose cases are counted.
        infections: The transitions that the final size counts. By default, those that infect a member of a
            population that has a compartment in `infected`.
        disease_free: The counts at which R0 is taken, for a model that leaves them open.

    Raises:
        SurtoError: If a name is unknown, or a transition cannot be read.

    Examples:
        >>> si = surto.Model(compartments=["S", "I"], infected=["I"],
        ...                  transitions={"infection": "S -> I: beta * S * I / N"})
        >>> si.susceptible
        ('S',)
    """

    compartments: tuple[str, ...]
    transitions: Mapping[str, str]
    infected: tuple[str, ...]
    susceptible: tuple[str, ...]
    infections: tuple[str, ...]
    disease_free: Mapping[str, object]
    _model: CompartmentModel

    def __init__(
        self,
        *,
        compartments: Sequence[str],
        transitions: Mapping[str, str],
        infected: Sequence[str] = (),
        susceptible: Sequence[str] | None = None,
        infections: Sequence[str] | None = None,
        disease_free: Mapping[str, object] | None = None,
    ) -> None:
        model = CompartmentModel(compartments, transitions, infected, susceptible, infections, disease_free)
        vars(self).update(vars(public_model(model)))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Model is immutable")

    def __reduce__(self) -> tuple[object, ...]:
        return public_model, (self._model,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._model == other._model

    def __hash__(self) -> int:
        return hash(self._model)

    def __repr__(self) -> str:
        return repr(self._model)


def public_model(model: CompartmentModel) -> Model:
    """Return the public view of a model."""
    view = object.__new__(Model)
    shared = ("compartments", "infected", "susceptible", "infections", "disease_free")
    attributes = {name: getattr(model, name) for name in shared}
    vars(view).update(attributes, transitions=model.transition_texts, _model=model)
    return view


def compartment_model(model: Model | CompartmentModel) -> CompartmentModel:
    """Return the internal model behind a public one."""
    return model._model if isinstance(model, Model) else model
