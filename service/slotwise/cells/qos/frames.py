"""Flows to which a part of a frame is worth nothing."""

from slotwise.numeric import Record, inlined


@inlined
def follow_frame(flow: Record, view: Record, cell: Record, head_frame_bits: float) -> None:
    """Note what is left of the oldest frame, and give it up if it can no longer arrive in time.

    Unless the base station says what is left, it is the rest of the oldest packet. The rate that it could have is
    that of the whole band at the best of the user's recent channels, so a fade alone gives up no frame.
    """
    backlog_bits = flow.backlog_bps * cell.slot_s
    frame_bits = min(head_frame_bits or backlog_bits - flow.behind_head_bits, backlog_bits)
    flow.best_band_bps = max(flow.best_band_bps * (1 - flow.elapsed_slots / cell.window), view.band_bps)
    left_s = flow.delay_budget_s - flow.head_delay_s
    left_s = max(left_s, cell.slot_s) if flow.head_delay_s == 0 else left_s
    if 0 < frame_bits < 1e15 and frame_bits > flow.best_band_bps * left_s:
        # The base station drops it before it fills the block, so the rest of the queue is what there is to send.
        flow.dropped_bits, flow.head_delay_s = frame_bits, 0.0
        frame_bits = backlog_bits - frame_bits if backlog_bits - frame_bits > 1e-6 * backlog_bits else 0.0
        flow.backlog_bps = frame_bits / cell.slot_s
    view.head_frame_bits = max(frame_bits, 0.0)
