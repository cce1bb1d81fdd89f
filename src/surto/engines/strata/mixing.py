"""Contacts between strata: people visit patches, mix there by group, and bring their exposure home.

A *stratum* is one group of the residents of one patch, and has the index patch·groups + group. A *place*,
with the same index, is all the people of a group who are present in a patch, wherever they live. A *source*
is a compartment that a contact term reads, such as I in beta·S·I/N. Its *share* in a place is its count
there, over the term's divisor if it has one. A stratum's *exposure* to a source in a layer of contacts is

    Σ over the patches visited and the groups met of  visit weight · contacts[layer, group met, group] · share

x[stratum] holds the stratum's compartments, and then its exposure to each source in each layer.
"""

from typing import NamedTuple

import numpy as np

from surto.compiler.jit import helper, inline
from surto.model.stratum_model import StratumModel

NUMERATOR, DIVISOR, SHARE, CAP, FIELDS = range(5)
"""The fields of a source in a place. CAP is an upper bound on SHARE. A stratum has only the first two."""


class Mixing(NamedTuple):
    """A structure's contacts, commuting and migration, as arrays that a kernel can read.

    Each sparse matrix is in CSR form: (the start of each row, the columns, the values).
    """

    sources: np.ndarray
    """[source]: its compartment."""
    divides: np.ndarray
    """[source]: whether it has a divisor. If so, its share is scale·count/(weights·x + base)."""
    weights: np.ndarray
    """[source, compartment]"""
    scale: np.ndarray
    """[stratum, source]"""
    base: np.ndarray
    """[stratum, source]"""
    contacts: np.ndarray
    """[layer, group met, group]"""
    visits: tuple[np.ndarray, np.ndarray, np.ndarray]
    """Sparse [home patch, patch visited]: the weight of each visit."""
    visitors: tuple[np.ndarray, np.ndarray, np.ndarray]
    """The transpose of `visits`."""
    routes: tuple[np.ndarray, np.ndarray, np.ndarray]
    """Sparse [origin, destination]: the cumulative share of a patch's migrants, along each row."""
    travellers: np.ndarray
    """The compartments whose people migrate at a rate. Their departures are the model's last transitions."""


def mixing_of(stratum_model: StratumModel) -> Mixing:
    """Pack a stratum model's contacts, commuting and migration into arrays that a kernel can read.

    A source is what a contact term reads, such as I/N, and `weights`, `scale` and `base` give its divisor and
    its factor. The contacts are reordered to [layer, group met, group]. The visits [home patch, patch
    visited], their transpose, and the migration routes with their cumulative shares are in CSR form. `Mixing`
    describes each array. With no migration, the visits stand in for the routes, and are never used.
    """
    structure = stratum_model.structure
    visits, visitors = structure.visits, structure.visits.transposed
    routes = structure.migration.routes if structure.migration else visits
    weights, scale, base = (np.ascontiguousarray(array) for array in stratum_model.source_weights)
    return Mixing(
        np.array([index for index, _ in stratum_model.sources], np.int64),
        stratum_model.divides,
        weights,
        scale,
        base,
        np.ascontiguousarray(stratum_model.contacts.swapaxes(1, 2), float),
        (visits.starts, visits.targets, visits.weights),
        (visitors.starts, visitors.targets, visitors.weights),
        (routes.starts, routes.targets, routes.running_shares),
        np.array(stratum_model.travellers, np.int64),
    )


def mixing_buffers(
    stratum_model: StratumModel, *outer: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the zeroed arrays (x, residents, places, exposure) that `mix` works on.

    After the leading axes `outer`, their shapes are [stratum, compartment], [stratum, source, field], [place,
    source, field] and [patch, source·layer, group].

    The compartments include the exposures. A source is a compartment that a contact term reads, a place is
    one group's people who are present in a patch, and a layer is one contact matrix. `residents` has the
    fields NUMERATOR and DIVISOR, and `places` also has SHARE and CAP.
    """
    structure, sources = stratum_model.structure, len(stratum_model.sources)
    return (
        np.zeros((*outer, len(structure), len(stratum_model.system.initial))),
        np.zeros((*outer, len(structure), sources, 2)),
        np.zeros((*outer, len(structure), sources, FIELDS)),
        np.zeros((*outer, structure.patches, sources * len(stratum_model.contacts), structure.groups)),
    )


@inline
def contribution(mixing: Mixing, x: np.ndarray, stratum: int, source: int) -> tuple[float, float]:
    """Return what a stratum's residents add to the numerator and to the divisor of a source's share.

    A source is a compartment that a contact term reads, and its share is a ratio such as I/N. The numerator
    is its scaled count in x[stratum, compartment]. The divisor is a weighted sum of the counts, plus a `base`
    that comes from a declared N.
    """
    divisor = mixing.base[stratum, source]
    for c in range(mixing.weights.shape[1]):
        divisor += mixing.weights[source, c] * x[stratum, c]
    return mixing.scale[stratum, source] * x[stratum, mixing.sources[source]], divisor


@inline
def share_of(mixing: Mixing, source: int, numerator: float, divisor: float) -> float:
    """Return a source's share, such as I/N: numerator/divisor, or 0 where nobody is present.

    A source whose contact term has no divisor (it is density-dependent) gives its numerator.
    """
    return numerator if not mixing.divides[source] else numerator / divisor if divisor > 0.0 else 0.0


@inline
def recount_place(
    mixing: Mixing, residents: np.ndarray, places: np.ndarray, patch: int, group: int, source: int
) -> float:
    """Sum a source over all the visitors of one group to a patch. Store the totals, and return the share.

    A source is a compartment that a contact term reads, and its share is a ratio such as I/N. Each home
    stratum's numerator and divisor, in residents[stratum, source, field], count by the weight of its visit.
    The totals and the share go in places[patch·groups + group, source, field].
    """
    (starts, homes, weights), groups = mixing.visitors, mixing.contacts.shape[1]
    numerator = divisor = 0.0
    for link in range(starts[patch], starts[patch + 1]):
        numerator += weights[link] * residents[homes[link] * groups + group, source, NUMERATOR]
        divisor += weights[link] * residents[homes[link] * groups + group, source, DIVISOR]
    place, share = patch * groups + group, share_of(mixing, source, numerator, divisor)
    places[place, source, NUMERATOR], places[place, source, DIVISOR] = numerator, divisor
    places[place, source, SHARE] = share
    return share


@helper
def mix(
    mixing: Mixing,
    x: np.ndarray,
    residents: np.ndarray,
    places: np.ndarray,
    exposure: np.ndarray,
    slack: float,
) -> None:
    """Compute every stratum's exposures from the counts in x, and write them after those counts.

    Each share is multiplied by `slack`: 1 gives the true exposures, and more gives upper bounds. The other
    arrays are overwritten on the way: `residents` with each stratum's contributions, `places` with their
    totals, and `exposure` with what a person of each group meets while in each patch.

    The module's docstring gives the formula, and defines a source, its share, a place and a layer.
    """
    groups = mixing.contacts.shape[1]
    for source in range(len(mixing.sources)):
        for stratum in range(len(x)):
            numerator, divisor = contribution(mixing, x, stratum, source)
            residents[stratum, source, NUMERATOR], residents[stratum, source, DIVISOR] = numerator, divisor
        for patch in range(len(exposure)):
            for met in range(groups):
                cap = slack * recount_place(mixing, residents, places, patch, met, source)
                places[patch * groups + met, source, CAP] = cap
    spread_exposure(mixing, x, places, exposure)


@helper
def mix_tangent(mixing: Mixing, dx: np.ndarray, places: np.ndarray, exposure: np.ndarray) -> None:
    """Compute the derivatives of the exposures from those of the counts in dx, and write them after those.

    `places` must hold the totals and the shares that `mix` left. Its caps are overwritten with the
    derivatives of the shares, by the quotient rule.
    """
    (starts, homes, weights), groups = mixing.visitors, mixing.contacts.shape[1]
    for source in range(len(mixing.sources)):
        for place in range(len(places)):
            (patch, group), d_numerator, d_divisor = divmod(place, groups), 0.0, 0.0
            for link in range(starts[patch], starts[patch + 1]):
                home = homes[link] * groups + group
                d_numerator += weights[link] * mixing.scale[home, source] * dx[home, mixing.sources[source]]
                for c in range(mixing.weights.shape[1]):
                    d_divisor += weights[link] * mixing.weights[source, c] * dx[home, c]
            change = d_numerator - places[place, source, SHARE] * d_divisor
            places[place, source, CAP] = share_of(mixing, source, change, places[place, source, DIVISOR])
    spread_exposure(mixing, dx, places, exposure)


@inline
def spread_exposure(mixing: Mixing, x: np.ndarray, places: np.ndarray, exposure: np.ndarray) -> None:
    """Turn the caps of the places into each stratum's exposures in x, by the contacts and the visits.

    `exposure` receives what a person of each group meets while in each patch. `met` is the group that is met,
    and k is source·layers + layer. The last loop averages over the patches that each stratum visits.
    """
    (starts, visited, weights), (layers, groups, _) = mixing.visits, mixing.contacts.shape
    compartments, contacts = mixing.weights.shape[1], mixing.contacts
    for source in range(len(mixing.sources)):
        for patch in range(len(exposure)):
            for layer in range(layers):
                for group in range(groups):
                    exposure[patch, source * layers + layer, group] = 0.0
                for met in range(groups):
                    cap = places[patch * groups + met, source, CAP]
                    for group in range(groups):
                        exposure[patch, source * layers + layer, group] += contacts[layer, met, group] * cap
    for k in range(exposure.shape[1]):
        for patch in range(len(exposure)):
            for group in range(groups):
                mean = 0.0
                for link in range(starts[patch], starts[patch + 1]):
                    mean += weights[link] * exposure[visited[link], k, group]
                x[patch * groups + group, compartments + k] = mean


@inline
def spread_over_routes(
    mixing: Mixing, stratum: int, leaving: float, out: np.ndarray, first: int, stride: int
) -> None:
    """Divide a flow of migrants among a stratum's routes, adding each to out[first + stride·destination].

    `leaving` is the flow, and a destination is the stratum of the same group in the patch that a route leads
    to. `out` is flat, so `first` picks the compartment and `stride` is the length of a stratum's row. The
    routes hold cumulative shares, whose differences are the shares.
    """
    (starts, targets, cumulative), groups = mixing.routes, mixing.contacts.shape[1]
    patch, previous = stratum // groups, 0.0
    for link in range(starts[patch], starts[patch + 1]):
        target = stratum + (targets[link] - patch) * groups
        out[first + stride * target] += leaving * (cumulative[link] - previous)
        previous = cumulative[link]


@inline
def destination(mixing: Mixing, stratum: int, selector: float) -> int:
    """Return the stratum that a migrant goes to, by a binary search of the routes for a uniform draw.

    `selector` is that draw, and the routes hold the cumulative shares of the patch's migrants. The migrant
    leaves `stratum`, which is patch·groups + group, and stays in the same group.
    """
    (starts, targets, cumulative), groups = mixing.routes, mixing.contacts.shape[1]
    patch = stratum // groups
    low, high = starts[patch], starts[patch + 1] - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if selector < cumulative[middle] else (middle + 1, high)
    return stratum + (targets[low] - patch) * groups
