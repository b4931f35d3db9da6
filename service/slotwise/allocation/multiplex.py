"""Sharing a transport block's bytes among its user's flows. So far a user has one flow."""

from slotwise.numeric import Floats, Records, compiled


@compiled
def fill_blocks(grants: Records, flows: Records, slot_s: float, rate_bps: Floats) -> bool:
    """Raise each flow's `rate_bps` to all that its block has room for. Says whether any rate rose.

    A cap limits what a flow bids for. The base station then fills the block from the whole queue, so a block
    that is larger than the cap allowed carries more.
    """
    rose = False
    for row in range(len(grants)):
        flow = flows[row]
        if 0 < flow.sendable_bps <= rate_bps[row] < flow.backlog_bps:
            rate_bps[row], rose = min(grants[row]["bits"] / slot_s, flow.backlog_bps), True
    return rose
