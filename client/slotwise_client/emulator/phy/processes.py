"""The compiled steps of HARQ.

The first `count` records of `blocks` are the open HARQ processes, oldest first. The same row of `units` marks
the PRBs or RBGs of each one's transport block, and that of `contents` has two numbers for each of its user's
flows: the offset in the flow's traffic of its first bit in the block, and how many bits it has there.

`first` and `rows` are those of the roster's `Flows`.
"""

import numpy as np

from slotwise.numeric import Bools, Floats, Ints, Records, compiled, copy_into
from slotwise_client.emulator.phy.grant_faults import BITS, LAYERS, LEVEL, MCS, OFFSET_DB, ORDER, PRBS, USER

BLOCK = np.dtype(
    [
        ("user", np.int64),
        ("slot", np.int64),  # This field and the next seven are fixed at the first transmission.
        ("symbols", np.int64),
        ("prbs", np.int64),
        ("layers", np.int64),
        ("order", np.int64),
        ("level", np.int64),  # The aggregation level of its DCIs.
        ("bits", float),
        ("midpoint_db", float),
        ("power", float),  # As a multiple of the even share of the power.
        ("payload_bits", float),
        ("draw", float),  # Uniform in [0, 1). The block decodes once its BLER is at most this.
        ("sinr", float),  # Summed over its transmissions: Chase combining.
        ("transmissions", np.int64),
        ("known_slot", np.int64),  # The first slot in which the base station has the last ACK or NACK.
        ("state", np.int64),
    ]
)
_OFFSET, _BITS = range(2)
_NO_SIGNAL = 1e-30  # An empty soft buffer. Unlike 0, it has a value in dB.
_ON_AIR, _ACKED, _NACKED, _WAITING = range(4)
"""A block's states.

It is acked or nacked while its feedback is on the way, and then waits for room to be resent.
"""


@compiled
def apply_feedback(
    blocks: Records,
    units: Bools,
    contents: Floats,
    count: int,
    first: Ints,
    now: int,
    symbols: int,
    max_transmissions: int,
    width: Floats,
    reserved: Bools,
    control: Ints,
    busy: Ints,
    spare_blocks: Ints,
) -> tuple[int, Ints, Floats, Ints]:
    """Apply the ACKs and NACKs that have arrived, and reserve the units of this slot's retransmissions.

    Their DCIs are taken off `control`, which holds the grants and the CCEs that the slot has room for. `busy`
    is set to each user's number of open processes. `spare_blocks` holds how many blocks each user can have in
    this slot, and its retransmissions are taken off that.

    Return the new count of processes and three tables: [user, slot, ack] for each ACK or NACK, [flow, offset,
    bits] for each flow in a block that has failed `max_transmissions` times, and [first, count] for each run of
    reserved PRBs.
    """
    feedback, given_up = np.empty((count, 3), np.int64), np.empty((count * contents.shape[1], 3))
    kept, feedback_count, lost = 0, 0, 0
    reserved.fill(False)
    busy.fill(0)
    for each in range(count):
        block = blocks[each]
        if block["state"] != _WAITING and block["known_slot"] <= now:
            feedback[feedback_count, 0], feedback[feedback_count, 1] = block["user"], block["slot"]
            feedback[feedback_count, 2] = block["state"] == _ACKED
            feedback_count += 1
            if block["state"] == _ACKED:
                continue
            if block["transmissions"] == max_transmissions:
                for place in range(contents.shape[1]):
                    offset, bits = contents[each, place, _OFFSET], contents[each, place, _BITS]
                    given_up[lost, 0] = first[block["user"]] + place
                    given_up[lost, 1], given_up[lost, 2] = offset, bits
                    lost += bits > 0
                continue
            block["state"] = _WAITING
        fits = block["state"] == _WAITING and block["symbols"] <= symbols
        fits &= control[0] > 0 and control[1] >= block["level"] and spare_blocks[block["user"]] > 0
        for unit in range(len(width)):
            fits &= not (units[each, unit] and reserved[unit])
            units[kept, unit] = units[each, unit]
        if fits:
            block["state"], block["power"] = _ON_AIR, 1.0
            control[0], control[1] = control[0] - 1, control[1] - block["level"]
            spare_blocks[block["user"]] -= 1
            for unit in range(len(width)):
                reserved[unit] |= units[kept, unit]
        for place in range(contents.shape[1]):
            copy_into(contents[each, place], contents[kept, place])
        busy[block["user"]] += 1
        blocks[kept] = block
        kept += 1
    runs, found, below = np.empty((len(width), 2), np.int64), 0, 0
    for unit in range(len(width)):
        if reserved[unit] and (unit == 0 or not reserved[unit - 1]):
            runs[found, 0], runs[found, 1] = below, 0
            found += 1
        if reserved[unit]:
            runs[found - 1, 1] += int(width[unit])
        below += int(width[unit])
    return kept, feedback[:feedback_count], given_up[:lost], runs[:found]


@compiled
def start(
    blocks: Records,
    units: Bools,
    count: int,
    grants: Floats,
    owner: Ints,
    midpoints_db: Floats,
    draw: Floats,
    now: int,
    symbols: int,
) -> None:
    """Open a process for each grant. `draw` has a number for each user."""
    for index in range(len(grants)):
        grant, block = grants[index], blocks[count + index]
        user, prbs, layers = int(grant[USER]), int(grant[PRBS]), int(grant[LAYERS])
        block["user"], block["slot"], block["symbols"] = user, now, symbols
        block["prbs"], block["layers"], block["order"] = prbs, layers, grant[ORDER]
        block["level"], block["bits"] = grant[LEVEL], grant[BITS]
        block["midpoint_db"] = midpoints_db[layers - 1, prbs - 1, int(grant[MCS])]
        block["power"], block["draw"] = 10 ** (grant[OFFSET_DB] / 10), draw[user]
        block["sinr"], block["transmissions"], block["state"] = _NO_SIGNAL, 0, _ON_AIR
        for unit in range(len(owner)):
            units[count + index, unit] = owner[unit] == user


@compiled
def fill(blocks: Records, contents: Floats, first: Ints, rows: Ints, flow_bits: Floats, head: Floats) -> None:
    """Fill these new blocks from the queues. `flow_bits` is by flow, and `head` by row."""
    contents.fill(0.0)
    for each in range(len(blocks)):
        block = blocks[each]
        block["payload_bits"], user = 0.0, block["user"]
        for place, flow in enumerate(range(first[user], first[user + 1])):
            bits = flow_bits[flow]
            contents[each, place, _OFFSET], contents[each, place, _BITS] = head[rows[flow]], bits
            block["payload_bits"] += bits


@compiled
def lay_out(
    blocks: Records, units: Bools, count: int, layer_gains: Floats
) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """Find the blocks that are sent in this slot.

    Return their indices, users and modulation orders. Then return, for each unit, which of them it carries
    (−1 for none) and the factor on its SINR.
    """
    sent, found = np.empty((3, count), np.int64), 0
    carried, gain = np.empty(units.shape[1], np.int64), np.empty(units.shape[1])
    carried.fill(-1)
    for each in range(count):
        block = blocks[each]
        if block["state"] == _ON_AIR:
            sent[0, found], sent[1, found], sent[2, found] = each, block["user"], block["order"]
            for unit in range(len(carried)):
                if units[each, unit]:
                    carried[unit], gain[unit] = found, block["power"] * layer_gains[block["layers"] - 1]
            found += 1
    return sent[0, :found], sent[1, :found], sent[2, :found], carried, gain


@compiled
def combine(blocks: Records, on_air: Ints, sinr: Floats, lost: Bools) -> tuple[Floats, Floats, Floats]:
    """Add this transmission's SINRs to the soft buffers. A block whose DCI was `lost` adds nothing.

    Return each block's summed SINR, midpoint and bits.
    """
    found = np.empty((3, len(on_air)))
    for index in range(len(on_air)):
        block = blocks[on_air[index]]
        if not lost[index]:
            block["sinr"] += sinr[index]
        found[0, index], found[1, index], found[2, index] = block["sinr"], block["midpoint_db"], block["bits"]
    return found[0], found[1], found[2]


@compiled
def receive(
    blocks: Records,
    contents: Floats,
    first: Ints,
    on_air: Ints,
    chances: Floats,
    lost: Bools,
    known_slot: int,
    slot_s: float,
    prb_w: float,
    sent: Floats,
) -> None:
    """Decide whether each block decodes, and fill the rows of `sent` with the fields of a `Transmission`."""
    rate_bps, power_w, width, new, failed = sent[0], sent[1], sent[2], sent[3], sent[4]
    dcis, lost_dcis, taken_bits = sent[5], sent[6], sent[7]
    for index in range(len(on_air)):
        block = blocks[on_air[index]]
        user, decoded = block["user"], chances[index] <= block["draw"]
        for place, flow in enumerate(range(first[user], first[user + 1])):
            bits = contents[on_air[index], place, _BITS]
            share = bits / block["payload_bits"] if block["payload_bits"] else 1.0 * (place == 0)
            if not block["transmissions"]:
                new[flow], failed[flow], taken_bits[flow] = share, share * (not decoded), bits
            rate_bps[flow] += decoded * bits / slot_s
            power_w[flow] += share * block["prbs"] * block["power"] * prb_w
            width[flow] += share * block["prbs"]
            dcis[flow] += share
            lost_dcis[flow] += share * lost[index]
        block["transmissions"] += 1
        block["state"], block["known_slot"] = _ACKED if decoded else _NACKED, known_slot


@compiled
def find_undecoded(
    blocks: Records, contents: Floats, count: int, first: Ints, rows: Ints, undecoded: Floats
) -> None:
    """Set `undecoded` to the offset of each row's first bit that is in HARQ and not decoded, or to infinity."""
    undecoded.fill(np.inf)
    for each in range(count):
        user = blocks[each]["user"]
        for place, flow in enumerate(range(first[user], first[user + 1])):
            if blocks[each]["state"] != _ACKED and contents[each, place, _BITS]:
                undecoded[rows[flow]] = min(undecoded[rows[flow]], contents[each, place, _OFFSET])
