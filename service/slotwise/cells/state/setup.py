"""Fitting what a cell remembers to its settings and users, when they change or a checkpoint is restored."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from slotwise.cells.config import FlowKey, Subscriber, flows_of, max_mcs_of, slice_rows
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
    cell.arrays = CellArrays.blank(0, 0, 0)
    cell.last_slot = cell.latest = cell.slices = cell.load = None
    cell.history.clear()
    cell.first_slot, cell.restored_after_crash = 0, False
    fit_to_settings(cell, [], Kept(False, False, False))


def fit_to_settings(cell: CellState, keys: Sequence[FlowKey], kept: Kept) -> None:
    """The cell has its new settings and users, but what it remembers is still of the flows `keys`."""
    config, arrays, ids = cell.config, cell.arrays, list(dict.fromkeys(key.user for key in keys))
    if not kept.carrier:
        forget(arrays.users, LINK)
        cell.channel_sample = np.empty((0, 0), np.float32)
    if not (kept.carrier and kept.policy):
        cell.user_memory = np.full((len(config.policy.user_state), len(keys)), np.nan)
        cell.cell_memory = np.full(len(config.policy.cell_state), np.nan)
        cell.rate_margin = cell.power_price = None
        forget(arrays.flows, PRICING)
    if not kept.window:
        forget(arrays.flows, WINDOW)
        arrays.users["cap_token_bits"] = 0
        blank = CellArrays.blank(len(ids), len(keys), config.window_slots)
        cell.arrays = blank._replace(users=arrays.users, flows=arrays.flows)
        cell.departed = dict.fromkeys(KEPT_OF_LEAVERS, 0.0)
    cell.flows = flows_of(cell.users)
    sources = _sources(keys, cell.flows)
    leaving = np.setdiff1d(np.arange(len(keys)), sources)
    for name in KEPT_OF_LEAVERS:
        cell.departed[name] += float(arrays.flows[name][leaving].sum())
    cell.arrays = _rearranged(cell.arrays, _sources(ids, cell.users), sources)
    unset = np.full((len(cell.user_memory), 1), np.nan)
    cell.user_memory = np.hstack([cell.user_memory, unset]).take(sources, axis=1)
    cell.curves = Curves.of(list(cell.flows.values()))
    cell.columns = {user_id: column for column, user_id in enumerate(cell.users)}
    _write_terms(cell)
    _write_users(cell)
    _write_parameters(cell)
    cell.history.fit(list(cell.flows), list(cell.users), config.carrier.subcarriers, config.history_slots)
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


def _sources(before: Sequence[Hashable], after: Iterable[Hashable]) -> Ints:
    """Where each of those `after` was before, or −1 for one that is new."""
    places = {key: place for place, key in enumerate(before)}
    return np.array([places.get(key, -1) for key in after], np.int64)


def _rearranged(arrays: CellArrays, users: Ints, flows: Ints) -> CellArrays:
    """Each user's and each flow's column comes from its source."""
    if all(
        np.array_equal(new, np.arange(len(old)))
        for new, old in ((users, arrays.users), (flows, arrays.flows))
    ):
        return arrays
    moved = CellArrays.blank(len(users), len(flows), len(arrays.slot_records))
    for new, old, sources in zip(moved[:4], arrays[:4], (users, flows, flows, users), strict=True):
        stays = sources >= 0
        as_bytes(new)[..., stays, :] = as_bytes(old)[..., sources[stays], :]
    return moved._replace(parameters=arrays.parameters)


def _write_terms(cell: CellState) -> None:
    records, flows = cell.arrays.flows, cell.flows.values()
    records["column"] = np.arange(len(flows))
    records["sends_demand"] &= records["own_demand_bps"] == cell.curves.demand_bps
    records["own_demand_bps"] = cell.curves.demand_bps
    records["delay_budget_s"] = [flow.delay_budget_s or np.inf for flow in flows]
    records["max_rate_bps"] = [flow.max_rate_bps or np.inf for flow in flows]
    records["whole_frames"] = [flow.whole_frames for flow in flows]
    records["slice"] = slice_rows(cell.config.slices, cell.flows)
    records["user"] = [cell.columns[key.user] for key in cell.flows]


def _write_users(cell: CellState) -> None:
    config, link, records = cell.config, cell.config.carrier.model, cell.arrays.users
    users = [Subscriber.of(user) for user in cell.users.values()]
    records["flows"] = [len(user.flows) or 1 for user in users]
    records["flow"] = records["flows"].cumsum() - records["flows"]
    records["max_rate_bps"] = [(len(user.flows) > 1 and user.max_rate_bps) or np.inf for user in users]
    cell.max_mcs = max_mcs_of(config.carrier, cell.users)
    records["highest_mcs"] = (link.highest_mcs or 0) if cell.max_mcs is None else cell.max_mcs
    records["target_bler"] = (
        [user.target_bler or config.target_bler for user in users] if link.adapts else 0.0
    )
    cell.has_caps = any(each.max_rate_bps for each in (*users, *cell.flows.values()))
    cell.has_flows = any(user.flows for user in users)
    shares_blocks = any(len({flow.slice for _, flow in user.flows}) > 1 for user in users)
    cell.slices_by_quota = shares_blocks or bool(config.slices and config.carrier.is_uplink)


def _write_parameters(cell: CellState) -> None:
    config, parameters = cell.config, cell.arrays.parameters[0]
    carrier, link = config.carrier, config.carrier.model
    parameters.window, parameters.slot_s = config.window_slots, config.slot_s
    parameters.gap, parameters.units = carrier.gap, carrier.subcarriers
    parameters.usable_sinr, parameters.peak_sinr = link.usable_sinr, link.peak_sinr
    parameters.band_bps_per_nat = carrier.bps_per_nat * carrier.total_width
    parameters.absent_are_idle = config.absent_users == "idle"
    if link.adapts:
        parameters.needed_sinr[:-1] = link.mcs_table().levels["threshold"][1:]
