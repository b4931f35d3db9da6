"""A slot's values for each user, checked in compiled code. `shapes` says what is wrong with those that fail."""

from typing import Any

import numpy as np

from slotwise.cells.records import Fields
from slotwise.cells.shapes import LEAST_DEMAND_BPS, RANGES
from slotwise.numeric import Floats, Ints, compiled, inner
from slotwise.radio.channel import scale_within
from slotwise.radio.slot_fields import first_fraction

_RANGES = tuple(RANGES.values())


@compiled
def vet(per_user: Fields, columns: Ints, of_curves: Fields, takes_rank: bool) -> tuple[bool, Ints, Any]:
    """Whether they pass, each row's layers, and its curve. They are in the order of `PER_USER`, or empty."""
    fits, demand_bps, rank = True, per_user[1], per_user[5]
    for field in range(len(_RANGES)):
        values = per_user[field]
        if len(values):
            fits &= len(values) == len(columns) and scale_within(values, 1.0, *_RANGES[field])
    for asked_bps in demand_bps:
        fits &= not 0 < asked_bps < LEAST_DEMAND_BPS
    layers = np.empty(len(rank), np.int64)
    fits &= not len(rank) or (takes_rank and first_fraction(rank, layers) < 0)
    if not fits or (not len(demand_bps) and _are_all_in_order(columns, len(of_curves[0]))):
        return fits, layers, of_curves
    return fits, layers, _curves_of(columns, of_curves, demand_bps)


@inner
def _are_all_in_order(columns: Ints, users: int) -> bool:
    in_order = len(columns) == users
    for row in range(len(columns)):
        in_order &= columns[row] == row
    return in_order


@compiled
def _curves_of(columns: Ints, of_curves: Fields, asked_bps: Floats) -> Fields:
    (kinds, own_bps, weights, points), count = of_curves, len(columns)
    kind, demand_bps, weight = np.empty(count, np.int64), np.empty(count), np.empty(count)
    corners = np.empty((count, *points.shape[1:]))
    for row in range(count):
        column = columns[row]
        kind[row], weight[row] = kinds[column], weights[column]
        demand_bps[row] = asked_bps[row] if len(asked_bps) and asked_bps[row] else own_bps[column]
        for point in range(points.shape[1]):
            corners[row, point, 0], corners[row, point, 1] = (
                points[column, point, 0],
                points[column, point, 1],
            )
    return kind, demand_bps, weight, corners
