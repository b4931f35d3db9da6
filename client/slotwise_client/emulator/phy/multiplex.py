"""Reads and checks how each grant's block is shared among its user's flows."""

import numpy as np

from slotwise import wire
from slotwise.numeric import Floats
from slotwise_client.emulator.air import refuse
from slotwise_client.emulator.roster import Roster


def granted_bits(allocation: wire.Allocation, roster: Roster, queued_bits: Floats) -> Floats:
    """The most bits that each of the roster's flows may put in its user's new block.

    A flow that was not declared may fill the block. `queued_bits` has a value for each row of `Queues`.
    """
    bits = np.zeros(len(roster.flows.rows))
    for grant in allocation.grants or ():
        shares = grant.flows or ()
        for share in shares:
            flow = roster.flow_column(grant.user, share.id)
            if flow is None or bits[flow]:
                refuse(allocation, f"a grant names a flow that its user lacks, or one flow twice: {grant}")
            if not share.bytes > 0 or share.bytes % 1:
                refuse(allocation, f"a grant gives a flow no bytes, or a part of a byte: {grant}")
            if 8 * share.bytes > queued_bits[roster.flows.rows[flow]]:
                refuse(allocation, f"a grant gives the flow {share.id} more than is in its queue: {grant}")
            bits[flow] = 8 * share.bytes
        if 8 * sum(share.bytes for share in shares) > grant.bits:
            refuse(allocation, f"a grant gives its flows more bytes than its block holds: {grant}")
        if (flow := roster.flow_column(grant.user, None)) is not None:
            bits[flow] = grant.bits
    return bits
