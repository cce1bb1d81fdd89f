"""A small chain in full, for a terminal or as JSON."""

from typing import Any

from surto.analysis.chain import Chain
from surto.errors import SurtoError

_MOST_SHOWN, _MOST_LISTED = 60, 10**5


def as_text(chain: Chain) -> str:
    """In the canonical order: the transient states first."""
    states = _states(chain, _MOST_SHOWN).sort_values(["kind", "class"], kind="stable")
    labels = [",".join(map(str, state)) for state in states.index]
    tables = {
        f"States ({', '.join(states.index.names)}); those of a class can reach each other": states.set_axis(
            labels
        ).to_string()
    }
    for heading, name in (
        ("Generator: the rate from each row to each column", "generator"),
        ("Jump chain: the chance that each column comes next", "jump_matrix"),
    ):
        matrix = (
            chain.to_pandas(name).loc[states.index, states.index].set_axis(labels).set_axis(labels, axis=1)
        )
        tables[heading] = matrix.to_string(float_format=lambda value: f"{value:.4g}" if value else ".")
    return "\n\n".join(f"{heading}\n{table}" for heading, table in tables.items())


def as_json(chain: Chain) -> dict[str, Any]:
    """Each matrix as its entries: [row, column, value]."""
    states = _states(chain, _MOST_LISTED)
    found = {"compartments": list(states.index.names), "states": states.index.tolist()}
    found |= {"classes": states["class"].tolist(), "kinds": states["kind"].tolist()}
    for name in ("generator", "jump_matrix"):
        entries = getattr(chain, name).tocoo()
        found[name] = list(
            zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
        )
    return found


def _states(chain: Chain, most: int) -> Any:
    states = chain.states
    if len(states) > most:
        raise SurtoError(
            f"the chain has {len(states):,} states, and at most {most:,} are printed",
            hint="Try fewer people, as with --set initial.S=2; or surto.Chain in Python.",
        )
    return states
