"""What link adaptation remembers of a user and of a grant. Kernels and checkpoints read the fields by name."""

import math

from slotwise.numeric import record_type

RANKS = 4
LOOPS = 2 * RANKS
"""A user has an outer loop for each rank in full slots, and then one for each rank in short slots."""

ADAPTATION = [
    ("usual_sinr", "f8"),  # The mean of its reports over a long time.
    ("usual_gain", "f8"),  # The weight of the next report in that mean.
    ("report_shrinkage", "f8"),  # How far a report is drawn toward that mean: not at all to 0, wholly from 1.
    ("mean_sensitivity", "f8"),  # The mean `sinr_sensitivity` of its grants.
    ("offset_db", "f8"),  # The part of the offset that its loops share.
    ("offset_target", "f8"),  # The target BLER that the offsets are for, or 0 before its first report.
    ("feedback_count", "f8"),  # How many of its grants have had feedback.
    ("bler", "f8"),
    ("mcs", "f8"),
    ("loop", "i8"),  # The loop of its latest report.
    ("loop_offset_db", f"{LOOPS}f8"),  # What each loop adds to `offset_db`.
    ("before_nacks_db", f"{LOOPS}f4"),  # `loop_offset_db` before the present run of NACKs.
    ("nacks", f"{LOOPS}f4"),  # The NACKs that the target has expected, and those that came in a row.
    ("failing", f"{LOOPS}i1"),  # 1 if the loop's latest feedback was a NACK.
    ("backoff", f"{LOOPS}i1"),  # A level n, which takes 2 × (2ⁿ − 1) dB off the offset.
]
"""A user's fields. Its record also needs `target_bler`, 0 if the link is not adapted, and `highest_mcs`."""

AT_FIRST = {"usual_sinr": math.nan, "offset_db": math.nan, "mcs": math.nan}
"""The other fields start at 0."""

GRANT_RECORD = record_type(
    [
        ("has_feedback", "?"),
        # Whether a lower offset (−1) or a higher one (1) would have changed nothing.
        ("mcs_saturated", "i1"),
        ("sinr_sensitivity", "i1"),  # d ln SINR / d (1 − `report_shrinkage`), scaled to a byte.
        ("loop", "i1"),
        ("backoff", "i1"),
    ]
)
"""One user's grant in one slot, kept until feedback comes."""
