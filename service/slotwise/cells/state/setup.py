"""Fitting what a cell remembers to its settings and users, when they change or a checkpoint is restored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slotwise.cells.config import Subscriber, max_mcs_of, slice_rows
from slotwise.cells.qos.slices import Slices
from slotwise.cells.state.cell_state import CellState, Roster
from slotwise.cells.state.records import LINK, PRICING, WINDOW, CellArrays, as_bytes, forget
from slotwise.numeric import Ints
from slotwise.radio.control import NO_LIMIT
from slotwise.radio.curves import Curves

KEPT_OF_LEAVERS = ("judged", "outages")


class Kept(NamedTuple):
    """Which parts of a cell's settings a change leaves as they were."""

    carrier: bool
    policy: bool
    window: bool


def start_afresh(cell: CellState) -> None:
    cell.arrays = CellArrays.blank(0, 0)
    cell.last_slot = cell.latest = cell.slices = None
    cell.first_slot, cell.restored_after_crash = 0, False
    fit_to_settings(cell, [], Kept(False, False, False))


def fit_to_settings(cell: CellState, ids: Sequence[str], kept: Kept) -> None:
    """The cell has its new settings and users, but what it remembers is still of the users `ids`."""
    config, arrays = cell.config, cell.arrays
    if not kept.carrier:
        forget(arrays.users, LINK)
        cell.channel_sample = np.empty((0, 0), np.float32)
    if not (kept.carrier and kept.policy):
        cell.user_memory = np.full((len(config.policy.user_state), len(ids)), np.nan)
        cell.cell_memory = np.full(len(config.policy.cell_state), np.nan)
        cell.rate_margin = cell.power_price = None
        forget(arrays.flows, PRICING)
    if not kept.window:
        forget(arrays.flows, WINDOW)
        cell.arrays = CellArrays.blank(len(ids), config.window_slots)._replace(
            users=arrays.users, flows=arrays.flows
        )
        cell.departed = dict.fromkeys(KEPT_OF_LEAVERS, 0.0)
    leaving = {user_id: column for column, user_id in enumerate(ids)}
    sources = np.array([leaving.pop(user_id, -1) for user_id in cell.users], np.int64)
    for name in KEPT_OF_LEAVERS:
        cell.departed[name] += float(arrays.flows[name][list(leaving.values())].sum())
    cell.arrays = _rearranged(cell.arrays, sources)
    unset = np.full((len(cell.user_memory), 1), np.nan)
    cell.user_memory = np.hstack([cell.user_memory, unset]).take(sources, axis=1)
    cell.curves = Curves.of(list(cell.users.values()))
    cell.columns = {user_id: column for column, user_id in enumerate(cell.users)}
    _write_terms(cell)
    _write_links(cell)
    _write_parameters(cell)
    cell.roster = Roster.of(cell, [])  # One that is made of the next slot's own strings compares sooner.
    cell.slice_shares = np.array([*(each[1:] for each in config.slices), (0, 0, 1)], float)
    cell.slice_shares.setflags(write=False)
    before, cell.slices, carrier = cell.slices, None, config.carrier
    if config.slices:
        # This many grants fit whatever their users' channels.
        max_grants = min(
            carrier.max_grants or carrier.subcarriers,
            (carrier.cces or NO_LIMIT) // carrier.highest_aggregation_level,
            carrier.subcarriers,
        )
        cell.slices = Slices(config.slices, config.window_slots, carrier.width, max_grants)
        if before:
            cell.slices.inherit(before.ids, before.state, before.used, before.offered, before.counts)


def _rearranged(arrays: CellArrays, sources: Ints) -> CellArrays:
    """Each column comes from the one that `sources` names, and −1 starts a new user."""
    if np.array_equal(sources, np.arange(len(arrays.users))):
        return arrays
    stays = sources >= 0
    moved = CellArrays.blank(len(sources), len(arrays.slot_records))._replace(parameters=arrays.parameters)
    for new, old in zip(moved[:4], arrays[:4], strict=True):
        as_bytes(new)[..., stays, :] = as_bytes(old)[..., sources[stays], :]
    return moved


def _write_terms(cell: CellState) -> None:
    flows, users = cell.arrays.flows, [Subscriber.of(user) for user in cell.users.values()]
    cell.arrays.users["flow"] = flows["user"] = flows["column"] = np.arange(len(users))
    flows["sends_demand"] &= flows["own_demand_bps"] == cell.curves.demand_bps
    flows["own_demand_bps"] = cell.curves.demand_bps
    flows["delay_budget_s"] = [user.delay_budget_s or np.inf for user in users]
    flows["max_rate_bps"] = [user.max_rate_bps or np.inf for user in users]
    flows["slice"] = slice_rows(cell.config.slices, cell.users)
    cell.has_caps = any(user.max_rate_bps for user in users)


def _write_links(cell: CellState) -> None:
    config, link, records = cell.config, cell.config.carrier.model, cell.arrays.users
    cell.max_mcs = max_mcs_of(config.carrier, cell.users)
    records["highest_mcs"] = (link.highest_mcs or 0) if cell.max_mcs is None else cell.max_mcs
    targets = [Subscriber.of(user).target_bler or config.target_bler for user in cell.users.values()]
    records["target_bler"] = targets if link.adapts else 0.0


def _write_parameters(cell: CellState) -> None:
    config, parameters = cell.config, cell.arrays.parameters[0]
    carrier, link = config.carrier, config.carrier.model
    parameters.window, parameters.slot_s = config.window_slots, config.slot_s
    parameters.gap, parameters.units = carrier.gap, carrier.subcarriers
    parameters.usable_sinr, parameters.peak_sinr = link.usable_sinr, link.peak_sinr
    parameters.band_bps_per_nat = carrier.bps_per_nat * carrier.total_width
    parameters.target_bler = config.target_bler if link.adapts else 0.0
    parameters.absent_are_idle = config.absent_users == "idle"
    if link.adapts:
        parameters.highest_mcs = link.highest_mcs
        parameters.needed_sinr[:-1] = link.mcs_table().levels["threshold"][1:]
