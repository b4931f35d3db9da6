"""A flow's reasons over some slots, in words."""

from collections import Counter
from collections.abc import Mapping

from slotwise.allocation.reasons import REASONS, Reasons
from slotwise.numeric import Ints

_PHRASES = {
    "served": "served",
    "empty_queue": "had nothing to send",
    "absent": "left out of the request",
    "no_signal": "had no usable signal",
    "capped": "held back by its cap",
    "no_blocks": "had no free blocks that it could use",
    "slice_limit": "held back by the slices' shares",
    "parked": "parked by the policy",
    "no_control": "shut out of the control channel",
    "outbid": "outbid",
}
_MOST_NAMES = 3


def in_words(numbers: Ints, reasons: Reasons, rivals: Mapping[int, Counter[str]]) -> str:
    """Such as "outbid in 58 of 61 slots, by ue-3 and ue-9; served in 3". The commonest reason comes first."""
    if not len(numbers):
        return "no slots to tell of"
    parts: list[str] = []
    for reason, count in Counter(reasons.tolist()).most_common():
        of_all = "" if parts else f" of {len(numbers)} slot{'s' * (len(numbers) > 1)}"
        by = f", by {_names(rivals[reason])}" if rivals.get(reason) else ""
        parts.append(f"{_PHRASES[REASONS[reason]]} in {count}{of_all}{by}")
    if unsent := numbers[-1] - numbers[0] + 1 - len(numbers):
        parts.append(f"the cell was not asked about {unsent} of the slots in between")
    return "; ".join(parts)


def _names(held: Counter[str]) -> str:
    """Those who held most come first."""
    names = [name for name, _ in held.most_common(_MOST_NAMES)]
    if others := len(held) - len(names):
        names.append(f"{others} other{'s' * (others > 1)}")
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
