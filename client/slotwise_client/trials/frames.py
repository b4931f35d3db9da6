"""A comparison's results as pandas data frames. docs/results.md describes their columns."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas

from slotwise.numeric import Floats, Ints
from slotwise_client.emulator.comparison import Comparison, pooled_delays
from slotwise_client.emulator.figures import satisfied_flows, satisfied_users
from slotwise_client.emulator.keys import shown_value
from slotwise_client.emulator.logs import LOGGED_PACKET, SLOT_FIGURES
from slotwise_client.emulator.queue_kernels import NEVER
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.scores import Drop, UserScores

Frame = Any
_Columns = dict[str, Any]
_FATES = ("overflowed", "discarded", "delivered", "waiting")


def frame_of(comparison: Comparison, name: str) -> Frame:
    if name == "policies":
        return _policies(comparison)
    pieces = {"drops": _drops, "delay_cdf": _delay_cdf}.get(name)
    return joined(list(pieces(comparison) if pieces else _drop_by_drop(comparison, _OF_A_DROP[name])))


def joined(frames: Sequence[Frame]) -> Frame:
    """The frames' rows, one after the other. Text stays categorical, so that a row holds only a code for it."""
    for name in frames[0].select_dtypes("category"):
        texts = list(dict.fromkeys(text for frame in frames for text in frame[name].cat.categories))
        for frame in frames:
            frame[name] = frame[name].cat.set_categories(texts)
    return pandas.concat(frames, ignore_index=True)


def swept(key: str, values: Sequence[Any], frames: Sequence[Frame]) -> Frame:
    """The frames of a sweep's values as one, in which each row begins with its value."""
    numeric = all(isinstance(value, int | float) for value in values)
    column = np.array(values) if numeric else _text(list(map(shown_value, values)), np.arange(len(values)))
    if frames[0].index.name == "policy":
        return pandas.concat(frames, keys=list(column), names=[key])
    whole = joined(frames)
    whole.insert(0, key, column.repeat([len(frame) for frame in frames]))
    return whole


def _policies(comparison: Comparison) -> Frame:
    rows = [
        {
            key.name + ending: value
            for key, found in figures.items()
            for ending, value in zip(("", "_half_width"), found, strict=True)
        }
        for figures in comparison.estimates().values()
    ]
    return pandas.DataFrame(rows, pandas.Index(list(comparison.drops), name="policy"), dtype=float)


def _drops(comparison: Comparison) -> Iterator[Frame]:
    for label, drops in comparison.measured().items():
        for number, figures in enumerate(drops):
            columns = {key.name: [value] for key, value in figures.items()}
            yield _labelled(
                label,
                {"drop": [number], "scored_slots": comparison.drops[label][number].scored_slots, **columns},
            )


def _delay_cdf(comparison: Comparison) -> Iterator[Frame]:
    scenario = comparison.setting.scenario
    for label, delays in pooled_delays(comparison).items():
        offer, slots = delays.nonzero()
        share = delays.cumsum(axis=1)[offer, slots] / delays.sum(axis=1)[offer]
        columns = {"delay_s": slots * scenario.seconds, "packets": delays[offer, slots], "share": share}
        yield _labelled(label, _kinds(scenario, offer) | columns)


def _drop_by_drop(comparison: Comparison, columns: Callable[[Scenario, Drop], _Columns]) -> Iterator[Frame]:
    for label, drops in comparison.drops.items():
        for number, drop in enumerate(drops):
            yield _labelled(label, {"drop": number, **columns(comparison.setting.scenario, drop)})


def _users(scenario: Scenario, drop: Drop) -> _Columns:
    users = drop.users
    return {
        "user": _text(users.id, np.arange(len(users.id))),
        "user_class": _text([each.name for each in scenario.classes], users.kind),
        "flows": np.array([len(each.offers) for each in scenario.classes])[users.kind],
        **_scores(users, satisfied_users(scenario, drop.flows)),
    }


def _flows(scenario: Scenario, drop: Drop) -> _Columns:
    named = _names(scenario, drop, np.arange(len(drop.flows.id)))
    return named | _scores(drop.flows, satisfied_flows(scenario, drop.flows))


def _scores(scores: UserScores, satisfied: Floats) -> _Columns:
    """The columns that users and flows share: first the means over the scored slots, and then the totals."""
    columns = {
        "scored_slots": scores.slots.astype(np.int64),
        "satisfied": _yes_or_no(satisfied == 1, satisfied >= 0),
    }
    columns |= _slot_figures({name: getattr(scores, name) for name in SLOT_FIGURES})
    for name in ("blocks", "failed_blocks", "dcis", "lost_dcis"):
        columns[name] = getattr(scores, name) * scores.slots
    columns["offered_bytes"] = scores.offered_bits * scores.slots / 8
    columns["lost_bytes"] = scores.lost_bits * scores.slots / 8
    for name in ("due_packets", "late_packets", "packets"):
        columns[name] = np.rint(getattr(scores, name) * scores.slots).astype(np.int64)
    columns["packet_delay_s"] = scores.packet_delay_s / np.where(scores.packets > 0, scores.packets, np.nan)
    return columns


def _slots(scenario: Scenario, drop: Drop) -> _Columns:
    log = drop.slot_log
    assert log is not None
    when = {"slot": log["slot"].astype(np.int64), "time_s": log["slot"] * drop.slot_s}
    return (
        when | _names(scenario, drop, log["flow"]) | _slot_figures({name: log[name] for name in SLOT_FIGURES})
    )


def _slot_figures(figures: _Columns) -> _Columns:
    figures["queued_bytes"] = figures.pop("queued_bits") / 8
    return figures


def _packets(scenario: Scenario, drop: Drop) -> _Columns:
    """A delay or a verdict counts in the scores only if it fell in a scored slot. Any other is left blank."""
    log = np.zeros(0, LOGGED_PACKET) if drop.packet_log is None else drop.packet_log
    delay_s = (log["delivered"] + 1 - log["slot"]) * drop.slot_s
    fate = np.select([log["lost_bits"] > 0, log["discarded"], log["delivered"] != NEVER], range(3), 3)
    return _names(scenario, drop, log["flow"]) | {
        "arrival_s": log["slot"] * drop.slot_s,
        "bytes": log["bits"] / 8,
        "delay_s": np.where(log["delivered"] >= log["scored_from"], delay_s, np.nan),
        "late": _yes_or_no(log["late"], log["due"] >= log["scored_from"]),
        "fate": _text(_FATES, fate),
        "lost_bytes": log["lost_bits"] / 8,
        "warm_up": log["slot"] < log["scored_from"],
    }


_OF_A_DROP = {"users": _users, "flows": _flows, "packets": _packets, "slots": _slots}


def _names(scenario: Scenario, drop: Drop, flows: Ints) -> _Columns:
    return {"user": _text(drop.flows.id, flows), **_kinds(scenario, drop.flows.offer[flows])}


def _kinds(scenario: Scenario, offers: Ints) -> _Columns:
    """The one flow of a class that declares none has the class's name, so that no id is ever blank."""
    classes = [each.name for each in scenario.classes for _ in each.offers]
    flows = [
        name for each in scenario.classes for name in [flow.id for flow in each.flows or ()] or [each.name]
    ]
    return {"flow": _text(flows, offers), "user_class": _text(classes, offers)}


def _labelled(policy: str, columns: _Columns) -> Frame:
    frame = pandas.DataFrame(columns)
    frame.insert(0, "policy", _text([policy], np.zeros(len(frame), np.int64)))
    return frame


def _text(texts: Sequence[str], indices: Ints) -> Any:
    """A categorical column, with the text at each of the indices."""
    codes, distinct = pandas.factorize(np.array(texts, object))
    return pandas.Categorical.from_codes(codes[indices], distinct)


def _yes_or_no(answers: Any, applies: Any) -> Any:
    return pandas.arrays.BooleanArray(answers & applies, ~applies)
