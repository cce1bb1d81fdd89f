"""The output of `surto exact --chain`: a small chain's states and matrices, for a terminal or as JSON."""

import pandas as pd

from surto.analysis.chain import Chain
from surto.errors import SurtoError
from surto.locale import N_, _, localise_digits

_MAX_TEXT_STATES, _MAX_JSON_STATES = 60, 10**5


def as_text(chain: Chain) -> str:
    """Return tables of the states and of both matrices, in canonical order: the transient states first."""
    states = _states_within(chain, _MAX_TEXT_STATES).sort_values(["kind", "class"], kind="stable")
    labels, names = [",".join(map(str, state)) for state in states.index], ", ".join(states.index.names)
    states["kind"] = states["kind"].cat.rename_categories([_("transient"), _("recurrent"), _("absorbing")])

    def matrix(name: str) -> str:
        table = pd.DataFrame(chain.to_pandas(name).loc[states.index, states.index].values, labels, labels)
        return str(table.to_string(float_format=lambda x: localise_digits(f"{x:.4g}") if x else "."))

    classes = states.set_axis(labels).set_axis([_("class"), _("kind")], axis=1).to_string()
    tables = {
        _("States ({names}); those of a class can reach each other", names=names): classes,
        _("Generator: the rate from each row to each column"): matrix("generator"),
        _("Jump chain: the chance that each column comes next"): matrix("jump_matrix"),
    }
    return "\n\n".join(f"{heading}\n{table}" for heading, table in tables.items())


def as_json(chain: Chain) -> dict[str, object]:
    """Return the states with their classes and kinds, and each matrix as entries [row, column, value]."""
    states = _states_within(chain, _MAX_JSON_STATES)
    document: dict[str, object] = {"compartments": list(states.index.names), "states": states.index.tolist()}
    document |= {"classes": states["class"].tolist(), "kinds": states["kind"].tolist()}
    for name in ("generator", "jump_matrix"):
        coo = getattr(chain, name).tocoo()
        document[name] = list(zip(coo.row.tolist(), coo.col.tolist(), coo.data.tolist(), strict=True))
    return document


def _states_within(chain: Chain, limit: int) -> pd.DataFrame:
    """Return the chain's table of states, or refuse if it has more than `limit` rows."""
    states = chain.states
    if len(states) > limit:
        raise SurtoError(
            N_("the chain has {n:,} states, and at most {limit:,} are printed", n=len(states), limit=limit),
            hint=N_("Try fewer people, as with --set initial.S=2; or surto.Chain in Python."),
        )
    return states
