"""Link adaptation's law: from a user's reports and HARQ feedback to the SINRs on which its MCS is chosen.

    SINR = (usual + (1 − shrinkage) × (report − usual)) × 10^((offset − backoff) / 10)

SINRs are linear. The offset and the backoff are in dB, and a user has a pair for each rank, in full slots and in
short ones.

The offset is the outer loop of Sampath, Kumar and Holtzman (VTC 1997): offset += step × (target_bler − nack). It
rests where the share of NACKs is the target. The step falls as feedback adds up.

The backoff follows what is too quick for the offset. It goes a level deeper with each round trip of repeated NACKs,
and a level back with each of ACKs, whatever the target. NACKs that go on at 6 dB are a blackout, and leave the
offset as it was. If they return as the backoff ends, the fall is a lasting one, and the offset takes it over.

The shrinkage rises when it is the better-looking reports that fail, as they do when reports are stale, and falls
when it is the worse-looking. With full shrinkage a user's blocks all look alike, so it gets wide grants, which
fade least. One user's feedback says little about it, and reports are equally late throughout a cell. So while the
cell has had little feedback, each ACK or NACK moves the shrinkage of all its users.
"""

import math

import numpy as np

from slotwise.numeric import Floats, Ints, Record, Records, inlined, inner
from slotwise.radio.link_records import LOOPS, RANKS

LEAP = 50
"""No fade explains a rise in a user's mean SINR by this factor."""
_USUAL_SLOTS = 100  # The time constant of a user's usual SINR.
_LOWEST_DB, _HIGHEST_DB = -30.0, 12.0
_FIRST_STEP_DB, _LAST_STEP_DB = 1.0, 0.3  # The offset's fall after a NACK.
_QUICK_NACKS = 8  # The step halves over about this many NACKs.
_BLACKOUT, _DEEPEST = 2, 4  # Levels of the backoff: 6 dB and 30 dB.
_SHRINKAGE_PER_DB = 0.1
_OWN_PART = 0.3  # The part of a step in shrinkage that the user takes on top of the one that all users take.
_FLAT_TRUST = 0.35  # With less, blocks are not told apart: a narrow grant would lose more than it gained.
_LEAST_TRUST = 1e-3
_OVERSHOOT = 0.4  # The shrinkage may run this far past 0 and 1, so that noise does not keep it from either.
_MUCH_HEADROOM = 3.0
_BLER_GRANTS = 1000
_SENSITIVITY_STEPS = 60  # For a sensitivity of 1, so that ±2 fits a byte.
_DB = 10 / math.log(10)


@inner
def start_loops(users: Records, columns: Ints) -> None:
    """Start the loops of those users in `columns` that are new, or whose target has changed."""
    newcomers = False
    for column in columns:
        user = users[column]
        if math.isnan(user.offset_db):
            newcomers |= user.target_bler > 0
        elif user.offset_target != user.target_bler:
            # An older checkpoint has no `offset_target`, and goes on with the step that it had reached.
            nacks = user.feedback_count * user.target_bler
            if user.offset_target > 0:
                user.offset_db += _margin_db(user.target_bler) - _margin_db(user.offset_target)
                nacks = 0.0
            user.offset_target = user.target_bler
            for loop in range(LOOPS):
                user.nacks[loop] = nacks
    if newcomers:
        _start_newcomers(users, columns)


@inner
def _start_newcomers(users: Records, columns: Ints) -> None:
    """Handsets tend to err alike, so a newcomer starts at the others' mean, moved to its own target."""
    total_db, weights, shrinkage, weight = np.zeros(LOOPS), np.ones(LOOPS), 0.0, 1.0
    for column in columns:
        user = users[column]
        if not math.isnan(user.offset_db):
            known = min(user.feedback_count * user.target_bler, _QUICK_NACKS)
            shrinkage += known * user.report_shrinkage
            weight += known
            for loop in range(LOOPS):
                known = min(user.nacks[loop], _QUICK_NACKS)
                total_db[loop] += known * (_offset_db(user, loop) - _margin_db(user.target_bler))
                weights[loop] += known
    for column in columns:
        user = users[column]
        if math.isnan(user.offset_db):
            user.offset_db, user.offset_target = _margin_db(user.target_bler), user.target_bler
            user.report_shrinkage = shrinkage / weight
            for loop in range(LOOPS):
                user.loop_offset_db[loop] = total_db[loop] / weights[loop]


@inlined
def adapt_report(
    user: Record, sinr: Floats, row: int, mean: float, usable_sinr: float, rank: int, short_slot: bool
) -> None:
    """Turn a row of reports with this `mean` into the SINRs to count on. A usable block stays so, and is tried."""
    if not user.usual_sinr * LEAP >= mean:  # It is new, or back from a dead spot.
        user.usual_gain = 1.0
        user.usual_sinr = mean
    user.usual_sinr += (mean - user.usual_sinr) * max(user.usual_gain, 1 / _USUAL_SLOTS)
    user.usual_gain /= 1 + user.usual_gain
    user.loop = rank - 1 + RANKS * short_slot
    gain, trust = _gain(user), _trust(user.report_shrinkage)
    slope = gain * min(max(2 * (trust - _FLAT_TRUST), 0.0), trust)
    level = gain * (user.usual_sinr + trust * (mean - user.usual_sinr)) - slope * mean
    for n in range(sinr.shape[1]):
        reported = sinr[row, n]
        sinr[row, n] = max(slope * reported + level, usable_sinr * 1.001) if reported >= usable_sinr else 0.0


@inner
def remember_grant(
    user: Record,
    grant: Record,
    mcs: int,
    sinr: float,
    worst_sinr: float,
    needed_sinr: Floats,
    drained: bool,
    power: float,
) -> None:
    """Fill in the record of a grant on blocks whose mean was `sinr` after the user's latest `adapt_report`.

    `needed_sinr` is by MCS. An ACK says nothing of a higher offset if even the worst block had enough for the
    highest MCS, which the code rate may bar. Nor does it if a queue was `drained` with much headroom. `power`
    is the grant's over that which the report holds for: under 1 where a handset's power is spread thin.
    """
    user.mcs = mcs
    grant.loop, grant.backoff = user.loop, user.backoff[user.loop]
    sensitivity = (1 - user.usual_sinr * _gain(user) / sinr) / _trust(user.report_shrinkage)
    grant.sinr_sensitivity = round(_SENSITIVITY_STEPS * min(max(sensitivity, -2.0), 2.0))
    at_highest = mcs >= user.highest_mcs or worst_sinr * power >= needed_sinr[user.highest_mcs]
    if at_highest or (drained and sinr * power > _MUCH_HEADROOM * needed_sinr[mcs]):
        grant.mcs_saturated = 1
    else:
        grant.mcs_saturated = -int(mcs == 0)


@inner
def learn(user: Record, grant: Record, failed: bool) -> float:
    """Take feedback on a grant, if it is the first. Returns its gradient in the shrinkage, for `shrink_all`."""
    if grant.has_feedback:
        return 0.0
    grant.has_feedback = True
    user.feedback_count += 1
    user.bler += (int(failed) - user.bler) / min(user.feedback_count, _BLER_GRANTS)
    if user.target_bler == 0 or math.isnan(user.offset_db):
        return 0.0
    loop, repeated = grant.loop, failed and user.failing[grant.loop]
    _move_backoff(user, grant, failed, repeated)
    if repeated and grant.backoff >= _BLACKOUT:
        user.loop_offset_db[loop] = user.before_nacks_db[loop]
        return 0.0
    if grant.mcs_saturated == (-1 if failed else 1):  # No offset could have helped, so none builds up.
        return 0.0
    user.nacks[loop] += user.target_bler + repeated
    step_db = max(_step_db(user.nacks[loop]), _LAST_STEP_DB)
    sensitivity, error = grant.sinr_sensitivity / _SENSITIVITY_STEPS, user.target_bler - int(failed)
    _move_offset(user, loop, step_db * error)
    if repeated:  # Late feedback makes a run long, but it needs no more than the backoff that ends it.
        lowest_db = user.before_nacks_db[loop] - _backoff_db(_BLACKOUT)
        user.loop_offset_db[loop] = max(user.loop_offset_db[loop], lowest_db)
    user.mean_sensitivity += (sensitivity - user.mean_sensitivity) / min(user.feedback_count, _USUAL_SLOTS)
    # Where every grant is on a peak, a bias and a stale report look alike. Each takes half of the blame.
    shrinkage_gradient = -_SHRINKAGE_PER_DB * _DB * error * (sensitivity - user.mean_sensitivity / 2)
    _shrink(user, step_db * _OWN_PART * shrinkage_gradient)
    return float(shrinkage_gradient)


@inlined
def _move_backoff(user: Record, grant: Record, failed: bool, repeated: bool) -> None:
    """Levels count from the grant's own, so that late feedback does not overshoot."""
    loop = grant.loop
    user.failing[loop] = failed
    if repeated:
        user.backoff[loop] = max(user.backoff[loop], min(grant.backoff + 1, _DEEPEST))
    elif failed:
        _move_offset(user, loop, -_backoff_db(min(grant.backoff, _BLACKOUT)))
        user.before_nacks_db[loop] = user.loop_offset_db[loop]
    else:
        user.backoff[loop] = min(user.backoff[loop], max(grant.backoff - 1, 0))


@inner
def shrink_all(users: Records, shrinkage_gradient: float) -> None:
    """Move every user's shrinkage, by a step that falls as the cell's feedback adds up."""
    if shrinkage_gradient == 0:
        return
    expected_nacks = 0.0
    for user in users:
        expected_nacks += user.feedback_count * user.target_bler
    for user in users:
        if not math.isnan(user.offset_db):
            _shrink(user, shrinkage_gradient * _step_db(expected_nacks))


def offsets_db(users: Records) -> Floats:
    """Each user's offset for its latest report, without the backoff. NaN for a user that has sent none."""
    return np.asarray(users["offset_db"] + users["loop_offset_db"][np.arange(len(users)), users["loop"]])


@inlined
def _margin_db(target_bler: float) -> float:
    """The link's thresholds are for 10%, and its curves fall about a decade a dB."""
    return math.log10(target_bler / 0.1)


@inlined
def _backoff_db(level: int) -> float:
    return float((2 << level) - 2)


@inlined
def _offset_db(user: Record, loop: int) -> float:
    return float(user.offset_db + user.loop_offset_db[loop])


@inlined
def _gain(user: Record) -> float:
    return math.exp((_offset_db(user, user.loop) - _backoff_db(user.backoff[user.loop])) / _DB)


@inlined
def _trust(shrinkage: float) -> float:
    return min(max(1 - shrinkage, _LEAST_TRUST), 1.0)


@inlined
def _step_db(expected_nacks: float) -> float:
    return _FIRST_STEP_DB / (1 + expected_nacks / _QUICK_NACKS)


@inlined
def _move_offset(user: Record, loop: int, step_db: float) -> None:
    offset_db = min(max(_offset_db(user, loop) + step_db, _LOWEST_DB), _HIGHEST_DB)
    user.loop_offset_db[loop] = offset_db - user.offset_db


@inlined
def _shrink(user: Record, more: float) -> None:
    """The offset moves with the shrinkage, so that the usual grant keeps its MCS."""
    shrinkage = min(max(user.report_shrinkage + more, -_OVERSHOOT), 1 + _OVERSHOOT)
    step_db = _DB * (_trust(user.report_shrinkage) - _trust(shrinkage)) * user.mean_sensitivity
    user.report_shrinkage = shrinkage
    user.offset_db = min(max(user.offset_db + step_db, _LOWEST_DB), _HIGHEST_DB)
