"""A recording as a scenario for the emulator, with the recorded calls, traffic and channels as its sources."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from slotwise import wire
from slotwise.errors import InvalidInput
from slotwise.numeric import Bools, Ints
from slotwise_client.emulator.calls import Calls, free_rows
from slotwise_client.emulator.replay import Setting
from slotwise_client.emulator.roster import Roster
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.what_if.arrivals import Arrivals, RecordedTraffic, arrivals_of, kind_of, traffic_of
from slotwise_client.what_if.channel import RecordedChannel
from slotwise_client.what_if.stretch import QUEUE_FIELDS, Call, Stretch

_LONGEST_PATTERN = 160
_RECORDED = ("users", "slots", "arrivals", "admission", "population", "mobility", "fading", "mimo", "name")


def setting_of(path: Path, stretch: Stretch, recorded_slots: int, changes: Sequence[str]) -> Setting:
    """`changes` are assignments to the scenario's keys, as `--set` takes them."""
    for change in changes:
        if change.partition("=")[0].strip().split(".")[0] in _RECORDED:
            raise InvalidInput(f"--set {change} does not apply: the recording takes its place")
    flows = [_flows_of(call, stretch.cell) for call in stretch.calls]
    classes, kinds = _classes(stretch, flows)
    name = "".join(filter(str.isprintable, path.name))[:128] or "recording"
    try:
        scenario = Scenario.parse({"name": name, "classes": classes} | _cell(stretch) | _air(stretch))
    except InvalidInput as error:
        raise InvalidInput(f"the emulator cannot play the cell of {path}: {error}", error.code) from None
    start, end = np.array([(call.start, call.end) for call in stretch.calls]).T
    calls, ids = Calls(start, end, kinds, free_rows(start, end)), [call.user.id for call in stretch.calls]
    every_flow = [flow for own in flows for flow in own]
    return Setting(
        scenario.assigned(changes),
        channel=lambda scenario, _rows, _seed: RecordedChannel(stretch.slots, calls.row, scenario),
        traffic=lambda scenario, _rows, _seed: RecordedTraffic(every_flow, Roster(scenario, calls)),
        roster=lambda scenario, _seed: Roster(scenario, calls, ids),
        notes=_notes(stretch, recorded_slots),
    )


def _flows_of(call: Call, cell: wire.Cell) -> list[Arrivals]:
    count = len(call.user.flows or [None])
    queues = np.stack(call.queues, axis=2) if call.queues else np.zeros((len(QUEUE_FIELDS), count, 0))
    return [
        arrivals_of(queues[:, flow], cell.slot_s, cell.carrier.direction == "uplink") for flow in range(count)
    ]


def _classes(stretch: Stretch, flows: list[list[Arrivals]]) -> tuple[list[dict[str, Any]], Ints]:
    """A class for the users that are alike in their settings and their kinds of traffic, and each call's class."""
    members: dict[object, list[int]] = defaultdict(list)
    for index, call in enumerate(stretch.calls):
        members[call.user.model_dump_json(exclude={"id"}), *map(kind_of, flows[index])].append(index)
    classes, kinds, names = [], np.zeros(len(stretch.calls), np.int64), Counter[str]()
    for kind, indices in enumerate(members.values()):
        user, kinds[indices] = stretch.calls[indices[0]].user, kind
        seconds = stretch.cell.slot_s * sum(stretch.calls[i].end - stretch.calls[i].start for i in indices)
        fields = user.model_dump(exclude={"id"}, exclude_defaults=True)
        for place, offer in enumerate(fields.get("flows") or [fields]):
            promised = user.flows[place] if user.flows else user
            offer["traffic"] = traffic_of(
                [flows[i][place] for i in indices], promised.delay_budget_s, seconds
            )
        name = f"like {user.id[:100]}"
        names[name] += 1
        classes.append(fields | {"name": name if names[name] == 1 else f"{name} ({names[name]})"})
    return classes, kinds


def _cell(stretch: Stretch) -> dict[str, Any]:
    cell = stretch.cell
    fields = {
        name: getattr(cell, name) for name in ("carrier", "slot_s", "max_outage", "target_bler", "slices")
    }
    return {name: value for name, value in fields.items() if value is not None} | {
        "users": max(sum(call.start == 0 for call in stretch.calls), 1),
        "slots": stretch.length,
        "window_slots": min(cell.window_slots, stretch.length),
        "population": {"mean_sinr_db": [0.0]},  # The recorded channel replaces it.
    }


def _air(stretch: Stretch) -> dict[str, Any]:
    """The kind of reports, the layers and the TDD pattern."""
    requests, carrier = [slot.request for slot in stretch.slots.values()], stretch.cell.carrier
    is_uplink = carrier.direction == "uplink"
    air: dict[str, Any] = {
        "feedback": {
            "report": "cqi" if requests[0].channel.form[0] == "cqi" else "sinr",
            "mean_sinr": requests[0].mean_sinr_db is not None and not is_uplink,
        }
    }
    if (
        layers := max(int(each.rank.max(initial=1)) if each.rank is not None else 1 for each in requests)
    ) > 1:
        air["mimo"] = {"layers": layers}
    letters, shorts = np.full(stretch.length, "D" if is_uplink else "U"), Counter[int]()
    for slot, (request, _) in stretch.slots.items():
        letters[slot] = "U" if is_uplink else "D"
        if not is_uplink and carrier.nr and request.symbols and request.symbols < carrier.nr.data_symbols:
            letters[slot] = "S"
            shorts[request.symbols] += 1
    is_occupied = np.zeros(stretch.length, bool)
    for call in stretch.calls:
        is_occupied[call.start : call.end] = True
    if len(set(pattern := _pattern(letters, is_occupied))) > 1:
        air["tdd"] = {"pattern": pattern} | (
            {"special_symbols": shorts.most_common(1)[0][0]} if "S" in pattern else {}
        )
    return air


def _pattern(letters: Any, is_occupied: Bools) -> str:
    """The shortest period that explains the slots about as well as any, with the commonest letter in each place."""
    slots, codes = np.flatnonzero(is_occupied), np.searchsorted(list("DSU"), letters[is_occupied])
    counts = [
        np.bincount(slots % period * 3 + codes, minlength=3 * period).reshape(period, 3)
        for period in range(1, min(_LONGEST_PATTERN, max(len(slots) // 4, 1)) + 1)
    ]
    explained = [each.max(axis=1).sum() for each in counts]
    best = next(each for each, found in zip(counts, explained, strict=True) if found >= 0.98 * max(explained))
    return "".join("DSU"[code] for code in best.argmax(axis=1))


def _notes(stretch: Stretch, recorded_slots: int) -> list[str]:
    first, requests = stretch.first_number, [slot.request for slot in stretch.slots.values()]
    notes = [
        f"Slots {first} to {first + stretch.length - 1} of the recording are played from a fresh start. "
        "The traffic is worked out from its queues and grants, and its reports are taken as the true channel."
    ]
    if len(stretch.slots) < recorded_slots:
        notes.append(
            f"They are its longest stretch, {len(stretch.slots):,} of {recorded_slots:,} slots, with no gap, reset, "
            "long pause or change of the carrier, the window or the slices."
        )
    if stretch.cell.carrier.direction == "uplink":
        notes.append(
            "Buffer reports are rounded up and blocks are padded, so an uplink's traffic is overestimated. "
            "The recording lacks the cell's timing, which decides tight deadlines: give it with --set "
            "uplink.k2_slots, uplink.sr_period_slots and harq.feedback_slots."
        )
    unused = ("reserved_prbs", "max_grants", "cces", "demand_bps")
    if sent := [name for name in unused if any(getattr(each, name) is not None for each in requests)]:
        notes.append(
            f"The slots' own {', '.join(sent)} are not played. The emulator makes its own retransmissions."
        )
    return notes
