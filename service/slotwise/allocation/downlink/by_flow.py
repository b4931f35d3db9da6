"""Prices of flows to an allocation, where users have several flows and get one grant each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slotwise.allocation.downlink.bidding import SLICE_BUDGET
from slotwise.allocation.downlink.by_price import NO_SLICES, SliceBudgets, allocate_by_price
from slotwise.allocation.downlink.slice_quotas import slice_quotas
from slotwise.allocation.grants import transport_blocks
from slotwise.allocation.multiplex import Quotas, bid_for_flows, multiplex
from slotwise.allocation.slot import Allocation, Slot, band_of
from slotwise.numeric import Floats, Ints, Records

_NONE = np.empty(0)


class Multiplexed(NamedTuple):
    by_user: Allocation
    by_flow: Allocation
    """A row a flow. Each shows its user's grant, and `owner` splits a grant's units by its flows' bytes."""
    sent: Ints | None = None
    """Under a link that makes grants: a row of [user, flow, bytes] for each flow that gets any."""

    def shown_as(self, by_flow: Allocation) -> "Multiplexed":
        """With this in place of `by_flow`, and its figures for the whole slot in `by_user` too."""
        if self.by_user is self.by_flow:
            return Multiplexed(by_flow, by_flow)
        totals = {name: getattr(by_flow, name) for name in ("utility", "power_price", "upper_bound")}
        return Multiplexed(replace(self.by_user, prices=None, **totals), by_flow, self.sent)


class Flows(NamedTuple):
    """How a slot's flows belong to its users."""

    users: Slot
    """The same slot with a row a user. Only its channel and its resources count, and not its curves."""
    views: Records
    """`History.users`."""
    user_rows: Ints
    slot_s: float
    share_blocks: bool
    """Whether any user has flows in more than one slice."""


def allocate_flows(
    slot: Slot, prices: Floats, flows: Flows, last_power_price: float, slices: SliceBudgets
) -> Multiplexed:
    """`allocate_by_price` for a slot whose rows are flows."""
    if slot.carrier.model.stepped:
        return _in_blocks(slot, prices, flows, slices)
    return _on_subcarriers(slot, prices, flows, last_power_price, slices)


def _in_blocks(slot: Slot, prices: Floats, flows: Flows, slices: SliceBudgets) -> Multiplexed:
    users, views, carrier = flows.users, flows.views, slot.carrier
    quotas = Quotas(_NONE if slot.enough_bps is None else slot.enough_bps, _NONE, _NONE)
    if flows.share_blocks:
        table = carrier.model.mcs_table(slot.symbols)
        quotas, width = slice_quotas(views, prices, quotas.most_bps, band_of(users), table, slices.budgets)
        slices = NO_SLICES._replace(budgets=np.array([(0, 0, width)], SLICE_BUDGET))
    bids = bid_for_flows(views, prices, quotas, users.users, flows.slot_s)
    users = replace(
        users, backlog_bps=bids.backlog_bps, enough_bps=bids.enough_bps, due=bids.due, urgent=bids.urgent
    )
    if len(slices.slice):
        slices = SliceBudgets(bids.slice, slices.budgets)
    found = allocate_by_price(users, bids.prices, 0.0, slices, (bids.pieces, bids.first_piece))
    blocks = transport_blocks(carrier, found)
    rate_bps, owner, sent = multiplex(
        views, bids.pieces, bids.first_piece, blocks, flows.slot_s, found.owner, found.rate_bps
    )
    assert found.cqi is not None and found.grants is not None
    by_flow = Allocation(
        owner,
        found.power_w,
        rate_bps,
        float(slot.curves.utility(rate_bps).sum()),
        prices=prices,
        cqi=found.cqi.take(flows.user_rows),
        grants=found.grants.take(flows.user_rows),
        control_full=found.control_full,
    )
    return Multiplexed(found, by_flow, sent)


def _on_subcarriers(
    slot: Slot, prices: Floats, flows: Flows, last_power_price: float, slices: SliceBudgets
) -> Multiplexed:
    """Shannon's rates add up over subcarriers, so each flow can have its own. Only a user's cap ties them."""
    users, views = flows.users.users, flows.views
    if slot.backlog_bps is not None and (views["user_allowance_bps"] < np.inf).any():
        bids = bid_for_flows(views, prices, Quotas(_NONE, _NONE, _NONE), users, flows.slot_s)
        pieces = bids.pieces[: bids.first_piece[-1]]
        allowed_bps = np.bincount(pieces["row"], pieces["bps"], len(views))
        slot = replace(slot, backlog_bps=np.minimum(slot.backlog_bps, allowed_bps))
    found = allocate_by_price(slot, prices, last_power_price, slices)
    owner = np.append(flows.user_rows, -1).astype(np.int32)[found.owner]
    rate_bps = np.bincount(flows.user_rows, found.rate_bps, users).astype(float)
    return Multiplexed(Allocation(owner, found.power_w, rate_bps, found.utility), found)
