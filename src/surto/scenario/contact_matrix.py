"""Reads the contact matrix of [groups], checks that it is reciprocal, and balances it on request.

C[i, j] is the number of contacts that one person of group i has with group j in a unit of time. It may be
given as layers, such as home and school, which add up. With N[i] people in group i, the matrix is reciprocal
if N[i]·C[i, j] = N[j]·C[j, i], as it must be if each contact is counted by both people.
"""

from collections.abc import Mapping

import numpy as np

from surto.locale import N_, Message
from surto.model.strata import CONTACTS
from surto.scenario.groups_and_patches import Places, PlacesReader
from surto.scenario.labels import check_not_negative
from surto.scenario.schema import FindFile, GroupsTable

_MOST_UNRECIPROCATED = 0.25
"""The share of all contacts that may lack their counterpart before there is a warning."""


def read_groups(table: GroupsTable, find_file: FindFile) -> Places:
    """Return the groups, with each layer of their contact matrix in the order of their labels.

    `contacts` is one matrix, which becomes the only layer, or a table of matrices by layer, such as home and
    school. Each is written inline or names a file. The numbers are also kept in `inlined`, so that the
    scenario can be written with no file.
    """
    contacts, reader = table.contacts, PlacesReader("group", table, find_file)
    layers: Mapping[str, object] = {} if contacts is None else {CONTACTS: contacts}
    if isinstance(contacts, Mapping) and contacts and all(map(_is_matrix, contacts.values())):
        layers = contacts
    is_layered, matrices = layers is contacts, {}
    for name, layer in layers.items():
        key = ("groups", "contacts", name) if is_layered else ("groups", "contacts")
        matrices[name] = reader.numbers(key, layer, lambda sheet: sheet.matrix(False))
    groups = reader.places(next(iter(matrices.values()), None))
    for name, matrix in matrices.items():
        groups.layers[name] = groups.labels.square_matrix(matrix)
        check_not_negative(matrix, groups.labels.names)
    if layers:
        lists = {name: matrix.tolist() for name, matrix in groups.layers.items()}
        groups.inlined["contacts"] = lists if is_layered else lists[CONTACTS]
    return groups


def contact_layers(
    table: GroupsTable | None, groups: Places | None, people: np.ndarray
) -> tuple[dict[str, np.ndarray], list[Message]]:
    """Return the contact matrices [group, group met] that a run uses, by layer, and any warning on them.

    `people` holds the size N[i] of each group. With no matrix, mixing is proportionate: C[i, j] = N[j] / N,
    or 1 if there is nobody. If `balance` is true, each layer is made reciprocal: N[i]·C[i, j] = N[j]·C[j, i].
    If that key is left out, a matrix that is far from reciprocal gets a warning.
    """
    if not table or not groups or not groups.layers:
        shares = people / people.sum() if people.any() else 1 + people
        return {CONTACTS: np.tile(shares, (len(people), 1))}, []
    if table.balance:
        return {name: _balanced(matrix, people) for name, matrix in groups.layers.items()}, []
    return groups.layers, _reciprocity_warnings(groups.layers, people) if table.balance is None else []


def _balanced(matrix: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Return the reciprocal matrix (N[i]·C[i, j] + N[j]·C[j, i]) / 2N[i].

    C is `matrix`, the contacts that one person of group i has with group j, and N is `people`, the size of
    each group. So the total contacts between two groups become the mean of what each reports. An entry is
    unchanged if either group is empty.
    """
    sizes, balanced = people[:, None], matrix.copy()
    np.divide(sizes * matrix + (sizes * matrix).T, 2 * sizes, balanced, where=(sizes * people) > 0)
    return balanced


def _reciprocity_warnings(layers: dict[str, np.ndarray], people: np.ndarray) -> list[Message]:
    """Warn if the total contacts N[i]·C[i, j] are far from symmetric, as when the matrix is transposed.

    C is the sum of the `layers`, and N is `people`, the size of each group. Empty groups are left out. The
    share that is not returned is the excess of each pair's larger total over its smaller, summed over the
    pairs and divided by all contacts. The 1e-300 avoids 0 / 0.
    """
    totals = people[:, None] * sum(layers.values()) * (people > 0)
    share = np.abs(totals - totals.T).sum() / max(2 * totals.sum(), 1e-300)
    warning = N_(
        "the contacts are far from reciprocal: {share:.0%} of them are not returned; a row must hold the "
        "contacts of one person of its group, and groups.balance = true evens them out",
        share=share,
    )
    return [warning] if share > _MOST_UNRECIPROCATED else []


def _is_matrix(value: object) -> bool:
    """Return whether a value is a whole matrix or a file's name, and so a layer rather than a row."""
    rows = list(value.values()) if isinstance(value, Mapping) else value
    has_rows = isinstance(rows, list) and any(isinstance(row, list | Mapping) for row in rows)
    return has_rows or isinstance(value, str)
