"""Link adaptation: what a user's feedback teaches about its reports.

A report is drawn toward the user's usual SINR by its `doubt`, and then shifted by its `offset_db`. The offset
is the usual outer loop, and holds the block error rate. The doubt rises when it is the better-looking reports
that fail, as they do when reports are stale, and falls when it is the worse-looking. In full doubt a user's
blocks all look alike, so it gets wide grants, which fade least. One user's few words say little of its doubt,
and reports are late alike throughout a cell, so while the cell has heard little each word teaches all its users.
"""

import math
from typing import Any

from slotwise.numeric import Floats, Records, inner

USUAL_SLOTS = 200
_LOWEST_DB, _HIGHEST_DB = -30.0, 12.0
_FIRST_STEP_DB, _LAST_STEP_DB = 1.0, 0.1  # For a NACK.
_QUICK_NACKS = 8  # The step halves over about this many.
_DOUBT_FOR_A_DB = 0.2
_OWN_PART = 0.3  # Of a lesson on doubt, for the user itself, on top of what all learn.
_FLAT_TRUST = 0.35  # With less, blocks are not told apart: a narrow grant would lose more than it picked.
_LEAST_TRUST = 1e-3
_BEYOND = 0.4  # The doubt may run this far past 0 and 1, so that noise does not keep it from either.
_MUCH_HEADROOM = 3.0
_BLER_GRANTS = 1000
_SURPRISE_STEPS = 60  # In a unit, so that ±2 fits an entry's byte.
_DB = 10 / math.log(10)


@inner
def start_newcomers(users: Records, target_bler: float) -> None:
    """Handsets tend to err alike, so a newcomer starts at the mean offset and doubt of those with feedback."""
    # The link's thresholds are for 10%, and its curves fall about a decade a dB.
    total_db, doubt, weight = math.log10(target_bler / 0.1), 0.0, 1.0
    for user in users:
        if not math.isnan(user.offset_db):
            known = min(user.heard * target_bler, _QUICK_NACKS)
            total_db, doubt, weight = (
                total_db + known * user.offset_db,
                doubt + known * user.doubt,
                weight + known,
            )
    for user in users:
        if math.isnan(user.offset_db):
            user.offset_db, user.doubt = total_db / weight, doubt / weight


@inner
def _trust(doubt: float) -> float:
    return min(max(1 - doubt, _LEAST_TRUST), 1.0)


@inner
def adapt(account: Any, sinr: Floats, mean: float, rules: Any) -> None:
    """Turn the user's row of reports into the SINRs to count on. What was usable stays so, and is tried."""
    gain, usable, trust = math.exp(account.offset_db / _DB), rules.usable_sinr, _trust(account.doubt)
    slope = gain * min(max(2 * (trust - _FLAT_TRUST), 0.0), trust)
    level = gain * (account.usual_sinr + trust * (mean - account.usual_sinr)) - slope * mean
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
def learn(account: Any, entry: Any, failed: bool, target_bler: float) -> float:
    """Take the first word on a grant. Gives its lesson on doubt, for `share`."""
    account.heard += 1
    account.bler += (failed - account.bler) / min(account.heard, _BLER_GRANTS)
    if target_bler == 0 or math.isnan(account.offset_db):
        return 0.0
    if entry.table_end == (-1 if failed else 1):  # No offset could have helped, so none builds up.
        return 0.0
    size = max(_step_db(account.heard, target_bler), _LAST_STEP_DB)
    surprise, error = entry.surprise / _SURPRISE_STEPS, target_bler - failed
    account.usual_surprise += (surprise - account.usual_surprise) / min(account.heard, USUAL_SLOTS)
    # Where every grant is on a peak, a bias and a stale report look alike. Each takes half of the blame.
    lesson = -_DOUBT_FOR_A_DB * _DB * error * (surprise - account.usual_surprise / 2)
    _move(account, size * error, size * _OWN_PART * lesson)
    return float(lesson)


@inner
def share(accounts: Records, lesson: float, target_bler: float) -> None:
    if lesson == 0:
        return
    heard = 0.0
    for account in accounts:
        heard += account.heard
    for account in accounts:
        if not math.isnan(account.offset_db):
            _move(account, 0.0, lesson * _step_db(heard, target_bler))


@inner
def _step_db(heard: float, target_bler: float) -> float:
    return _FIRST_STEP_DB / (1 + heard * target_bler / _QUICK_NACKS)


@inner
def _move(account: Any, step_db: float, more_doubt: float) -> None:
    """The offset also moves with the doubt, so that the usual grant keeps its MCS."""
    doubt = min(max(account.doubt + more_doubt, -_BEYOND), 1 + _BEYOND)
    step_db += _DB * (_trust(account.doubt) - _trust(doubt)) * account.usual_surprise
    account.doubt, account.offset_db = doubt, min(max(account.offset_db + step_db, _LOWEST_DB), _HIGHEST_DB)
