"""The worth of a block to a user with several flows: a line through their queues, dearest first.

The search appraises a move on that whole line. It chooses moves by the `price` and the `queue` of the piece that
the user would fill next, so each piece is bid for as a user with one flow would bid for it.
"""

from slotwise.numeric import Record, Records, inlined, inner

MOST_PIECES = 8
"""Any more are merged into the last, at their mean price."""


@inlined
def worth_between(user: Record, start: float, end: float) -> float:
    """What a block gains by growing from the one size to the other. A cheap piece is not lost in rounding."""
    worth = below = 0.0
    for piece in range(user.pieces):
        above = user.piece_end[piece]
        worth += user.piece_price[piece] * (min(max(end, below), above) - min(max(start, below), above))
        below = above
    return worth


@inner
def take_pieces(user: Record, pieces: Records, per_price: float, per_bps: float, most: float) -> None:
    """Copy the user's `PIECE` records into its own, as sizes. None counts for more than the size `most`."""
    end = 0.0
    user.pieces, user.due_piece = 0, -1
    for piece in pieces:
        price, size = max(piece.price * per_price, 1e-25), min(max(piece.bps * per_bps, 1e-3), most)
        if user.pieces == MOST_PIECES:
            before = end - user.piece_end[-2]
            price = (user.piece_price[-1] * before + price * size) / (before + size)
        else:
            if piece.due and user.due_piece < 0:
                user.due_piece = user.pieces
            user.pieces += 1
        end += size
        user.piece_price[user.pieces - 1], user.piece_end[user.pieces - 1] = price, end
    user.lowest_price, user.total_queue = user.piece_price[user.pieces - 1], end


@inlined
def piece_size(user: Record, piece: int) -> float:
    return float(user.piece_end[piece] - (user.piece_end[piece - 1] if piece else 0.0))


@inner
def aim_at_next_piece(user: Record) -> None:
    """Set `price`, `queue` and `peak` for what lies beyond the present size. That is at least a block's worth, so
    that a tiny dear queue does not hide a long one behind it."""
    piece = 0
    while piece < user.pieces - 1 and user.piece_end[piece] <= user.carried:
        piece += 1
    user.queue = min(max(user.piece_end[piece], user.carried + user.block), user.total_queue)
    span = user.queue - user.carried
    user.price = (
        worth_between(user, float(user.carried), user.queue) / span if span > 0 else user.lowest_price
    )
    user.peak = user.price * min(user.best_rate, max(span, 1e-3))
