"""What a cell remembers, as bytes that outlive the process and the release.

A checkpoint is a MessagePack map of `format`, `state` and the state's `checksum`. The state is another map, of
numbers, text and little-endian arrays. Everything in it goes by name: users, flows and slices by id, records by their
fields, a policy's memory by its `user_state` and `cell_state`. A reader passes over names that it does not know,
and starts afresh those that are missing.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from slotwise.allocation.grants import Grant
from slotwise.allocation.slot import Allocation
from slotwise.cells.config import CellConfig, FlowKey
from slotwise.cells.qos.slices import CREDITS
from slotwise.cells.report import Answered, Outcome
from slotwise.cells.state import format_1, format_2
from slotwise.cells.state.cell_state import CellState
from slotwise.cells.state.records import LINK, PRICING, WINDOW, CellArrays, copied
from slotwise.cells.state.setup import KEPT_OF_LEAVERS, Kept, fit_to_settings, start_afresh
from slotwise.errors import InvalidInput
from slotwise.numeric import Records

FORMAT = 3
_ARRAY = 1  # The MessagePack extension type: [dtype, shape, data].
_OF_USER = [*(name for name, _ in LINK), "cap_token_bits"]
_OF_FLOW = [*(name for name, _ in (*WINDOW, *PRICING)), "own_demand_bps"]
_OF_CELL = {
    "last_slot": int | None,
    "first_slot": int,
    "rate_margin": float | None,
    "power_price": float | None,
    "load": float | None,
}
_OF_ALLOCATION = (
    "owner",
    "power_w",
    "rate_bps",
    "utility",
    "power_price",
    "upper_bound",
    "gap_bound",
    "below_tangent",
)
_SAMPLE_ROWS = 8


class Snapshot:
    """Taking one only copies arrays, and must fall between slots. `encode` may then run on any thread."""

    def __init__(self, cell: CellState) -> None:
        policy, slices = cell.config.policy, cell.slices
        self._config, self._latest = cell.config, cell.latest
        self._arrays = CellArrays._make(map(copied, cell.arrays))
        self._document = {name: getattr(cell, name) for name in _OF_CELL} | {
            "users": list(cell.users),
            "flow_keys": list(cell.flows),
            "slots": cell.slots,
            "window_slots": cell.config.window_slots,
            "departed": dict(cell.departed),
            "user_memory": dict(zip(policy.user_state, cell.user_memory.copy(), strict=True)),
            "cell_memory": dict(zip(policy.cell_state, cell.cell_memory.tolist(), strict=True)),
            "channel_sample": cell.channel_sample[:_SAMPLE_ROWS],
            "slices": slices
            and {
                "ids": slices.ids,
                "state": _columns(slices.state.copy(), CREDITS),
                "used": slices.used.copy(),
                "offered": slices.offered.copy(),
                "counts": slices.counts.copy(),
            },
        }

    def encode(self) -> bytes:
        arrays = self._arrays
        document = self._document | {
            "basis": _basis(self._config),
            "links": _columns(arrays.users, _OF_USER),
            "flows": _columns(arrays.flows, _OF_FLOW),
            "slot_records": _ring_columns(arrays.slot_records),
            "grant_records": _ring_columns(arrays.grant_records),
            "last": self._latest and _described(self._latest),
        }
        return sealed(msgspec.msgpack.encode(document, enc_hook=_pack))


def sealed(state: bytes) -> bytes:
    return msgspec.msgpack.encode({"format": FORMAT, "checksum": xxh3_64_intdigest(state), "state": state})


def _columns(records: Records, names: Iterable[str]) -> dict[str, NDArray[Any]]:
    return {name: records[name] for name in names}


def _ring_columns(ring: Records) -> dict[str, NDArray[Any]]:
    """A field that is the same in every slot is stored once."""
    columns = _columns(ring, ring.dtype.names or ())
    return {name: rows[:1] if (rows == rows[0]).all() else rows for name, rows in columns.items()}


def _described(latest: Answered) -> dict[str, Any]:
    last = latest.outcome
    return msgspec.structs.asdict(last) | {
        "allocation": {name: getattr(last.allocation, name) for name in _OF_ALLOCATION},
        "grants": None if last.grants is None else [asdict(grant) for grant in last.grants],
        "digest": latest.digest(),
    }


def restore(cell: CellState, data: bytes, *, settled: bool = True) -> None:
    """Give a new cell its past, under the rules of a `Reconfigure`. After an `InvalidInput` it is as new.

    Unless the checkpoint is `settled`, slots after it may have been served and forgotten. They are left out,
    since skipped slots would count as rate 0 and put every user in outage.
    """
    try:
        _load(cell, _opened(data, cell.config.slot_s))
    except Exception as error:
        start_afresh(cell)
        raise InvalidInput(f"the checkpoint cannot be read: {error!r}", "unreadable") from None
    cell.restored_after_crash = not settled


def _opened(data: bytes, slot_s: float) -> dict[str, Any]:
    """The state in the present format."""
    saved: dict[str, Any] = msgspec.msgpack.decode(data, ext_hook=_unpack)
    if saved["format"] == 1:
        saved = format_1.upgraded(saved, slot_s)
    if saved["format"] == 2:
        return format_2.upgraded(saved, slot_s)
    if saved["format"] != FORMAT:
        raise ValueError(f"expected format {FORMAT} or lower, got {saved['format']}")
    if xxh3_64_intdigest(saved["state"]) != saved["checksum"]:
        raise ValueError("it does not match its checksum")
    return dict(msgspec.msgpack.decode(saved["state"], ext_hook=_unpack))


def _load(cell: CellState, saved: dict[str, Any]) -> None:
    keys = [FlowKey(*key) for key in saved.get("flow_keys") or zip(saved["users"])]
    config, policy, count = cell.config, cell.config.policy, len(keys)
    changed = {
        name.partition(".")[0]
        for name, now in _basis(config).items()
        if _given(saved["basis"].get(name, now)) != _given(now)
    }
    kept = Kept(
        "carrier" not in changed, "policy" not in changed, saved["window_slots"] == config.window_slots
    )
    for name, kind in _OF_CELL.items():
        setattr(cell, name, msgspec.convert(saved.get(name), kind))
    arrays = cell.arrays = CellArrays.blank(len(saved["users"]), count, config.window_slots)
    arrays.parameters["slots"] = msgspec.convert(saved["slots"], Annotated[int, msgspec.Meta(ge=0)])
    _fill(arrays.users, saved["links"])
    _fill(arrays.flows, saved["flows"])
    if kept.window:
        _fill(arrays.slot_records, saved["slot_records"])
        _fill(arrays.grant_records, saved["grant_records"])
    cell.departed = {name: float(saved["departed"].get(name, 0)) for name in KEPT_OF_LEAVERS}
    rows = [saved["user_memory"].get(name, np.full(count, np.nan)) for name in policy.user_state]
    cell.user_memory = np.array(rows, float).reshape(len(rows), count)
    cell.cell_memory = np.array([float(saved["cell_memory"].get(name, np.nan)) for name in policy.cell_state])
    cell.channel_sample = saved["channel_sample"].astype(np.float32)
    if cell.slices and (slices := saved["slices"]):
        cell.slices.inherit(
            slices["ids"], slices["state"], slices["used"], slices["offered"], slices["counts"]
        )
    if last := saved["last"]:
        last["allocation"] = _built(Allocation, last["allocation"])
        last["grants"] = last["grants"] and msgspec.convert(last["grants"], list[Grant])
        cell.latest = Answered(_built(Outcome, last))
    fit_to_settings(cell, keys, kept)


def _fill(records: Records, saved: Mapping[str, NDArray[Any]]) -> None:
    for name in saved.keys() & set(records.dtype.names or ()):
        records[name] = saved[name]


def _built(kind: Any, saved: Mapping[str, Any]) -> Any:
    return kind(**{name: saved[name] for name in kind.__annotations__ if name in saved})


def _basis(config: CellConfig) -> dict[str, str]:
    """What a policy's memory rests on. If any of it has changed, the policy starts afresh."""
    carrier = {
        f"carrier.{field.name}": getattr(config.carrier, field.name) for field in fields(config.carrier)
    }
    options = {f"policy.{name}": value for name, value in config.policy.model_dump(mode="json").items()}
    named = carrier | options | {"policy": config.policy.name}
    return {name: msgspec.json.encode(value, enc_hook=_pack).decode() for name, value in named.items()}


def _given(setting: str) -> object:
    """A grid's field that is not set counts the same as one that an older release did not have."""
    value = msgspec.json.decode(setting)
    return {name: each for name, each in value.items() if each is not None} if type(value) is dict else value


def _pack(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"cannot encode {type(value).__name__}")
    array = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
    return msgspec.msgpack.Ext(
        _ARRAY, msgspec.msgpack.encode([array.dtype.str, array.shape, array.tobytes()])
    )


def _unpack(_code: int, packed: memoryview) -> NDArray[Any]:
    dtype, shape, data = msgspec.msgpack.decode(packed, type=tuple[str, list[int], bytes])
    return np.frombuffer(data, dtype).reshape(shape)
