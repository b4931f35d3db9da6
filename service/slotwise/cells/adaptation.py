"""Link adaptation: what a user's feedback teaches about its reports.

A report is drawn toward the user's usual SINR by its `doubt`, and then shifted by its `offset_db`. The offset
is the usual outer loop, and holds the block error rate. The doubt rises when it is the better-looking reports
that fail, as they do when reports are stale, and falls when it is the worse-looking. In full doubt a user's
blocks all look alike, so it gets wide grants, which fade least.
"""

import math
from typing import Any

from slotwise.numeric import Floats, Records, inner

USUAL_SLOTS = 64
_LOWEST_DB, _HIGHEST_DB = -30.0, 12.0
_FIRST_STEP_DB, _LAST_STEP_DB = 1.0, 0.1  # For a NACK.
_QUICK_NACKS = 8  # The step halves over about this many.
_DOUBT_FOR_A_DB = 0.2
_LEAST_TRUST = 1e-3
_BEYOND = 0.4  # The doubt may run this far past 0 and 1, so that noise does not keep it from either.
_MUCH_HEADROOM = 3.0
_BLER_GRANTS = 1000
_SURPRISE_STEPS = 60  # In a unit, so that ±2 fits an entry's byte.
_DB = 10 / math.log(10)


@inner
def start_newcomers(users: Records, target_bler: float) -> None:
    """Handsets tend to err alike, so a newcomer starts at the mean offset of those who have had feedback."""
    # The link's thresholds are for 10%, and its curves fall about a decade a dB.
    total_db, weight = math.log10(target_bler / 0.1), 1.0
    for user in users:
        if not math.isnan(user.offset_db):
            known = min(user.heard * target_bler, _QUICK_NACKS)
            total_db, weight = total_db + known * user.offset_db, weight + known
    for user in users:
        if math.isnan(user.offset_db):
            user.offset_db = total_db / weight


@inner
def _trust(doubt: float) -> float:
    return min(max(1 - doubt, _LEAST_TRUST), 1.0)


@inner
def adapt(account: Any, sinr: Floats, rules: Any) -> None:
    """Turn the user's row of reports into the SINRs to count on. What was usable stays so, and is tried."""
    gain, usable = math.exp(account.offset_db / _DB), rules.usable_sinr
    slope = gain * _trust(account.doubt)
    level = (gain - slope) * account.usual_sinr
    for n in range(len(sinr)):
        sinr[n] = max(slope * sinr[n] + level, usable * 1.001) if sinr[n] >= usable else 0.0


@inner
def surprise_of(account: Any, adapted_sinr: float) -> int:
    """For a grant's entry: d ln SINR / d trust, on blocks of that mean SINR after `adapt`."""
    usual = account.usual_sinr * math.exp(account.offset_db / _DB)
    return round(_SURPRISE_STEPS * min(max((1 - usual / adapted_sinr) / _trust(account.doubt), -2.0), 2.0))


@inner
def table_end(mcs: float, highest_mcs: float, drained: bool, headroom: float) -> int:
    """Whether a lower offset (−1) or a higher one (1) would have left the grant as it was.

    A queue is drained at the lowest MCS that does it, so its ACK says nothing if the SINR had much `headroom`.
    """
    if mcs == highest_mcs or (drained and headroom > _MUCH_HEADROOM):
        return 1
    return -int(mcs == 0)


@inner
def learn(account: Any, entry: Any, failed: bool, target_bler: float) -> None:
    """Take the first word on a grant."""
    account.heard += 1
    account.bler += (failed - account.bler) / min(account.heard, _BLER_GRANTS)
    if target_bler == 0 or math.isnan(account.offset_db):
        return
    if entry.table_end == (-1 if failed else 1):  # No offset could have helped, so none builds up.
        return
    size = max(_FIRST_STEP_DB / (1 + account.heard * target_bler / _QUICK_NACKS), _LAST_STEP_DB)
    step_db = size * (target_bler - failed)
    surprise = entry.surprise / _SURPRISE_STEPS
    account.usual_surprise += (surprise - account.usual_surprise) / min(account.heard, USUAL_SLOTS)
    doubt = account.doubt - _DOUBT_FOR_A_DB * _DB * step_db * (surprise - account.usual_surprise)
    doubt = min(max(doubt, -_BEYOND), 1 + _BEYOND)
    step_db += (
        _DB * (_trust(account.doubt) - _trust(doubt)) * account.usual_surprise
    )  # The usual grant keeps its MCS.
    account.doubt, account.offset_db = doubt, min(max(account.offset_db + step_db, _LOWEST_DB), _HIGHEST_DB)
