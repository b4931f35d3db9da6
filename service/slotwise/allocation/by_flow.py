"""Prices of flows to an allocation, where users have several flows and get one grant each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slotwise.allocation.bidding import SLICE_BUDGET
from slotwise.allocation.by_price import NO_SLICES, SliceBudgets, allocate_by_price
from slotwise.allocation.grants import transport_blocks
from slotwise.allocation.multiplex import Quotas, UserBids, bid_for_flows, multiplex
from slotwise.allocation.slice_quotas import slice_quotas
from slotwise.allocation.slot import Allocation, Slot, band_of
from slotwise.numeric import Floats, Ints, Records

_NONE = np.empty(0)


class Multiplexed(NamedTuple):
    by_user: Allocation
    """Who gets what. The figures for the whole slot, such as its utility, are those of `by_flow`."""
    by_flow: Allocation
    """A row a flow. Each shows its user's grant, and `owner` splits a grant's units by its flows' bytes."""
    sent: Ints | None = None
    """Under a link that makes grants: a row of [user, flow, bytes] for each flow that gets any."""


class Users(NamedTuple):
    """The users that a slot's flows belong to. The first five are as in `Slot`, with a row a user."""

    sinr: Floats
    rank: Ints | None
    max_mcs: Ints | None
    aggregation_level: Ints
    headroom: Floats | None
    rows: Ints
    """For each flow, the row of its user."""
    flows: Records
    """`History.users`."""
    slot_s: float
    by_quota: bool
    """Whether slices must become quotas: on the uplink, or where a user has flows in more than one."""


def allocate_flows(
    slot: Slot, prices: Floats, users: Users, last_power_price: float, slices: SliceBudgets
) -> Multiplexed:
    """`allocate_by_price` for a slot whose rows are flows."""
    if slot.carrier.model.stepped:
        return _in_blocks(slot, prices, users, slices)
    return _on_subcarriers(slot, prices, users, last_power_price, slices)


def _in_blocks(slot: Slot, prices: Floats, users: Users, slices: SliceBudgets) -> Multiplexed:
    flows, carrier = users.flows, slot.carrier
    quotas = Quotas(_NONE if slot.enough_bps is None else slot.enough_bps, _NONE, _NONE)
    if users.by_quota:
        table = carrier.model.mcs_table(slot.symbols)
        quotas, width = slice_quotas(
            flows, prices, quotas.most_bps, band_of(slot), table, slices.budgets.copy()
        )
        slices = NO_SLICES._replace(budgets=np.array([(0, 0, width)], SLICE_BUDGET))
    bids = UserBids._make(bid_for_flows(flows, prices, quotas, len(users.sinr), users.slot_s))
    by_user = Slot(
        carrier,
        users.sinr,
        slot.curves,  # Those of the flows, which give a utility that is not used.
        bids.backlog_bps,
        users.rank,
        slot.symbols,
        slot.usable,
        slot.max_grants,
        bids.due,
        bids.enough_bps,
        slot.cces,
        users.max_mcs,
        users.aggregation_level,
        bids.urgent,
        users.headroom,
    )
    slices = SliceBudgets(bids.slice, slices.budgets) if len(slices.slice) else slices
    found = allocate_by_price(by_user, bids.prices, 0.0, slices, (bids.pieces, bids.first_piece))
    assert found.cqi is not None and found.grants is not None
    blocks = transport_blocks(carrier, found)
    rate_bps, owner, sent, utility = multiplex(
        flows, slot.curves, bids.pieces, bids.first_piece, blocks, users.slot_s, found.owner, found.rate_bps
    )
    cqi, grants = found.cqi.take(users.rows), found.grants.take(users.rows)
    by_flow = Allocation(
        owner,
        found.power_w,
        rate_bps,
        utility,
        0.0,
        prices,
        cqi=cqi,
        grants=grants,
        control_full=found.control_full,
    )
    return Multiplexed(found, by_flow, sent)


def _on_subcarriers(
    slot: Slot, prices: Floats, users: Users, last_power_price: float, slices: SliceBudgets
) -> Multiplexed:
    """Shannon's rates add up over subcarriers, so each flow can have its own. Only a user's cap ties them."""
    count, flows = len(users.sinr), users.flows
    if slot.backlog_bps is not None and (flows["user_allowance_bps"] < np.inf).any():
        bids = UserBids._make(bid_for_flows(flows, prices, Quotas(_NONE, _NONE, _NONE), count, users.slot_s))
        pieces = bids.pieces[: bids.first_piece[-1]]
        allowed_bps = np.bincount(pieces["row"], pieces["bps"], len(flows))
        slot = replace(slot, backlog_bps=np.minimum(slot.backlog_bps, allowed_bps))
    found = allocate_by_price(slot, prices, last_power_price, slices)
    owner = np.append(users.rows, -1).astype(np.int32)[found.owner]
    rate_bps = np.bincount(users.rows, found.rate_bps, count).astype(float)
    return Multiplexed(Allocation(owner, found.power_w, rate_bps, found.utility), found)
