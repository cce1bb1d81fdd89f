"""What each part meets: the counts go to the places visited, mix there by group, and come home.

x[part] holds its compartments, and then what it meets of each source in each layer.
"""

from typing import NamedTuple

import numpy as np

from surto.compiler.jit import helper, inline
from surto.model.stratum_model import StratumModel

TOP, BOTTOM, SHARE, CAP, FIELDS = range(5)  # of a source in a place; a part's own has the first two


class Mixing(NamedTuple):
    counted: np.ndarray
    """[source]: its compartment. The next four are as in `Part.heads`."""
    divides: np.ndarray
    weights: np.ndarray
    scale: np.ndarray
    base: np.ndarray
    contacts: np.ndarray
    """[layer, group met, group]"""
    visits: tuple[np.ndarray, np.ndarray, np.ndarray]
    """The starts, targets and weights of sparse rows: by home."""
    guests: tuple[np.ndarray, np.ndarray, np.ndarray]
    """The same, by the place visited."""
    routes: tuple[np.ndarray, np.ndarray, np.ndarray]
    """Of migration, with running shares."""
    travellers: np.ndarray
    """The compartment of each of the last transitions."""


def mixing_of(part: StratumModel) -> Mixing:
    structure = part.structure
    visits, guests = structure.visits, structure.visits.transposed
    routes = structure.migration.routes if structure.migration else visits
    weights, scale, base = (np.ascontiguousarray(each) for each in part.heads)
    return Mixing(
        np.array([index for index, _ in part.sources], np.int64),
        part.divides,
        weights,
        scale,
        base,
        np.ascontiguousarray(part.contacts.swapaxes(1, 2), float),
        (visits.starts, visits.targets, visits.weights),
        (guests.starts, guests.targets, guests.weights),
        (routes.starts, routes.targets, routes.running_shares),
        np.array(part.travellers, np.int64),
    )


def room(part: StratumModel, *outer: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """x, own[part, source, field], places[part, source, field] and felt[patch, source·layer, group]."""
    structure, sources = part.structure, len(part.sources)
    return (
        np.zeros((*outer, len(structure), len(part.system.initial))),
        np.zeros((*outer, len(structure), sources, 2)),
        np.zeros((*outer, len(structure), sources, FIELDS)),
        np.zeros((*outer, structure.patches, sources * len(part.contacts), structure.groups)),
    )


@inline
def emitted(m: Mixing, x: np.ndarray, part: int, source: int) -> tuple[float, float]:
    bottom = m.base[part, source]
    for c in range(m.weights.shape[1]):
        bottom += m.weights[source, c] * x[part, c]
    return m.scale[part, source] * x[part, m.counted[source]], bottom


@inline
def ratio(m: Mixing, source: int, top: float, bottom: float) -> float:
    return top if not m.divides[source] else top / bottom if bottom > 0.0 else 0.0


@inline
def gather(m: Mixing, own: np.ndarray, places: np.ndarray, patch: int, group: int, source: int) -> float:
    """Count afresh those of a group who are present in a patch. Gives the source's share of them."""
    (starts, homes, weights), groups = m.guests, m.contacts.shape[1]
    top = bottom = 0.0
    for link in range(starts[patch], starts[patch + 1]):
        top += weights[link] * own[homes[link] * groups + group, source, TOP]
        bottom += weights[link] * own[homes[link] * groups + group, source, BOTTOM]
    place, share = patch * groups + group, ratio(m, source, top, bottom)
    places[place, source, TOP], places[place, source, BOTTOM], places[place, source, SHARE] = (
        top,
        bottom,
        share,
    )
    return share


@helper
def mix(
    m: Mixing, x: np.ndarray, own: np.ndarray, places: np.ndarray, felt: np.ndarray, slack: float
) -> None:
    """Fill in what each part meets, with every share taken `slack` times over."""
    (starts, visited, weights), (layers, groups, _), first = m.visits, m.contacts.shape, m.weights.shape[1]
    for source in range(len(m.counted)):
        for part in range(len(x)):
            own[part, source, TOP], own[part, source, BOTTOM] = emitted(m, x, part, source)
        for patch in range(len(felt)):
            for k in range(source * layers, (source + 1) * layers):
                for group in range(groups):
                    felt[patch, k, group] = 0.0
            for met in range(groups):
                cap = slack * gather(m, own, places, patch, met, source)
                places[patch * groups + met, source, CAP] = cap
                for layer in range(layers):
                    for group in range(groups):
                        felt[patch, source * layers + layer, group] += m.contacts[layer, met, group] * cap
    for k in range(felt.shape[1]):
        for patch in range(len(felt)):
            for group in range(groups):
                found = 0.0
                for link in range(starts[patch], starts[patch + 1]):
                    found += weights[link] * felt[visited[link], k, group]
                x[patch * groups + group, first + k] = found


@inline
def spread_over_routes(
    m: Mixing, part: int, leaving: float, into: np.ndarray, first: int, stride: int
) -> None:
    """Add each route's share to into[first + stride·(the part that it leads to)]."""
    (starts, targets, running), groups = m.routes, m.contacts.shape[1]
    patch, before = part // groups, 0.0
    for link in range(starts[patch], starts[patch + 1]):
        into[first + stride * (part + (targets[link] - patch) * groups)] += leaving * (running[link] - before)
        before = running[link]


@inline
def destination(m: Mixing, part: int, mark: float) -> int:
    """The part to which a uniform draw sends somebody."""
    (starts, targets, running), groups = m.routes, m.contacts.shape[1]
    patch = part // groups
    low, high = starts[patch], starts[patch + 1] - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if mark < running[middle] else (middle + 1, high)
    return part + (targets[low] - patch) * groups
