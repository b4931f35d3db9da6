"""Link adaptation's outer loop: what feedback teaches about a user's reports.

A report is drawn toward the user's usual SINR by its `report_shrinkage`, and then shifted by its `offset_db`.
The offset holds the block error rate: offset += step × (target_bler − nack), in dB. The shrinkage rises when it is
the better-looking reports that fail, as they do when reports are stale, and falls when it is the worse-looking.
With full shrinkage a user's blocks all look alike, so it gets wide grants, which fade least.

One user's feedback says little about its shrinkage, and reports are equally late throughout a cell. So while the
cell has had little feedback, each ACK or NACK moves the shrinkage of all its users.
"""

import math

from slotwise.numeric import Floats, Ints, Record, Records, inlined, inner

USUAL_SLOTS = 200
"""The time constant of a user's usual SINR."""
_LOWEST_DB, _HIGHEST_DB = -30.0, 12.0
_FIRST_STEP_DB, _LAST_STEP_DB = 1.0, 0.1  # The offset's fall after a NACK.
_QUICK_NACKS = 8  # The step halves over about this many NACKs.
_SHRINKAGE_PER_DB = 0.2
_OWN_PART = 0.3  # The part of a step in shrinkage that the user takes on top of the one that all users take.
_FLAT_TRUST = (
    0.35  # With less trust, blocks are not told apart: a narrow grant would lose more than it gained.
)
_LEAST_TRUST = 1e-3
_OVERSHOOT = 0.4  # The shrinkage may run this far past 0 and 1, so that noise does not keep it from either.
_MUCH_HEADROOM = 3.0
_BLER_GRANTS = 1000
_SENSITIVITY_STEPS = 60  # For a sensitivity of 1, so that ±2 fits a byte.
_DB = 10 / math.log(10)


@inner
def start_newcomers(users: Records, columns: Ints, target_bler: float) -> None:
    """Handsets tend to err alike, so a newcomer starts at the mean offset and shrinkage of those with feedback."""
    # The link's thresholds are for 10%, and its curves fall about a decade a dB.
    total_db, shrinkage, weight = math.log10(target_bler / 0.1), 0.0, 1.0
    for column in columns:
        user = users[column]
        if not math.isnan(user.offset_db):
            known = min(user.feedback_count * target_bler, _QUICK_NACKS)
            total_db += known * user.offset_db
            shrinkage += known * user.report_shrinkage
            weight += known
    for column in columns:
        user = users[column]
        if math.isnan(user.offset_db):
            user.offset_db, user.report_shrinkage = total_db / weight, shrinkage / weight


@inlined
def _trust(shrinkage: float) -> float:
    return min(max(1 - shrinkage, _LEAST_TRUST), 1.0)


@inlined
def adapt_report(user: Record, sinr: Floats, row: int, mean: float, usable_sinr: float) -> None:
    """Turn one row of reports into the SINRs to count on. A block that was usable stays so, and is tried."""
    gain, trust = math.exp(user.offset_db / _DB), _trust(user.report_shrinkage)
    slope = gain * min(max(2 * (trust - _FLAT_TRUST), 0.0), trust)
    level = gain * (user.usual_sinr + trust * (mean - user.usual_sinr)) - slope * mean
    for n in range(sinr.shape[1]):
        reported = sinr[row, n]
        sinr[row, n] = max(slope * reported + level, usable_sinr * 1.001) if reported >= usable_sinr else 0.0


@inner
def sinr_sensitivity(user: Record, adapted_sinr: float) -> int:
    """d ln SINR / d trust, for a grant on blocks of that mean SINR after `adapt_report`, scaled to a byte."""
    usual = user.usual_sinr * math.exp(user.offset_db / _DB)
    sensitivity = (1 - usual / adapted_sinr) / _trust(user.report_shrinkage)
    return round(_SENSITIVITY_STEPS * min(max(sensitivity, -2.0), 2.0))


@inner
def mcs_saturated(mcs: float, highest_mcs: float, drained: bool, headroom: float) -> int:
    """Whether a lower offset (−1) or a higher one (1) would have left the grant as it was.

    A queue is drained at the lowest MCS that does it, so its ACK says nothing if the SINR had much `headroom`.
    """
    if mcs == highest_mcs or (drained and headroom > _MUCH_HEADROOM):
        return 1
    return -int(mcs == 0)


@inner
def learn(user: Record, grant: Record, failed: bool, target_bler: float) -> float:
    """Take the first feedback on a grant. Returns its gradient in the shrinkage, for `shrink_all`."""
    user.feedback_count += 1
    user.bler += (int(failed) - user.bler) / min(user.feedback_count, _BLER_GRANTS)
    if target_bler == 0 or math.isnan(user.offset_db):
        return 0.0
    if grant.mcs_saturated == (-1 if failed else 1):  # No offset could have helped, so none builds up.
        return 0.0
    step_db = max(_step_db(user.feedback_count, target_bler), _LAST_STEP_DB)
    sensitivity, error = grant.sinr_sensitivity / _SENSITIVITY_STEPS, target_bler - int(failed)
    user.mean_sensitivity += (sensitivity - user.mean_sensitivity) / min(user.feedback_count, USUAL_SLOTS)
    # Where every grant is on a peak, a bias and a stale report look alike. Each takes half of the blame.
    shrinkage_gradient = -_SHRINKAGE_PER_DB * _DB * error * (sensitivity - user.mean_sensitivity / 2)
    _move(user, step_db * error, step_db * _OWN_PART * shrinkage_gradient)
    return float(shrinkage_gradient)


@inner
def shrink_all(users: Records, shrinkage_gradient: float, target_bler: float) -> None:
    """Move every user's shrinkage, by a step that falls as the cell's feedback adds up."""
    if shrinkage_gradient == 0:
        return
    feedback_count = 0.0
    for user in users:
        feedback_count += user.feedback_count
    for user in users:
        if not math.isnan(user.offset_db):
            _move(user, 0.0, shrinkage_gradient * _step_db(feedback_count, target_bler))


@inlined
def _step_db(feedback_count: float, target_bler: float) -> float:
    return _FIRST_STEP_DB / (1 + feedback_count * target_bler / _QUICK_NACKS)


@inlined
def _move(user: Record, step_db: float, more_shrinkage: float) -> None:
    """The offset also moves with the shrinkage, so that the usual grant keeps its MCS."""
    shrinkage = min(max(user.report_shrinkage + more_shrinkage, -_OVERSHOOT), 1 + _OVERSHOOT)
    step_db += _DB * (_trust(user.report_shrinkage) - _trust(shrinkage)) * user.mean_sensitivity
    user.report_shrinkage = shrinkage
    user.offset_db = min(max(user.offset_db + step_db, _LOWEST_DB), _HIGHEST_DB)
