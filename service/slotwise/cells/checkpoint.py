"""What a cell remembers, as bytes that outlive the process and the release.

A checkpoint is one MessagePack map of numbers, text and little-endian arrays. Everything in it goes by name:
users and slices by id, records by their fields, a policy's memory by its `user_state` and `cell_state`. A
reader passes over names that it does not know, and starts afresh those that are missing.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict, fields
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.grants import Grant
from slotwise.allocation.slot import Allocation
from slotwise.cells import format_1
from slotwise.cells.cell import KEPT_OF_LEAVERS, Cell, Kept
from slotwise.cells.ledger import as_words, empty_ring
from slotwise.cells.records import ENTRY, LINK, WINDOW, Records, blank
from slotwise.cells.report import Answered, Latest, Outcome, digest_of
from slotwise.cells.terms import CellConfig
from slotwise.errors import InvalidInput

FORMAT = 2
_ARRAY = 1  # The MessagePack extension type: [dtype, shape, data].
_OF_ACCOUNT = (*(name for name, _ in WINDOW + LINK), "price", "own_demand_bps")
_OF_CELL = ("last_slot", "first_slot", "rate_margin", "power_price")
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

    def __init__(self, cell: Cell) -> None:
        ledger, policy = cell.ledger, cell.config.policy
        self._config, self._latest = cell.config, cell.latest
        self._accounts, self._ring = ledger.accounts.copy(), as_words(ledger.ring).copy().view(ENTRY)[..., 0]
        self._document = {name: getattr(cell, name) for name in _OF_CELL} | {
            "format": FORMAT,
            "users": list(cell.users),
            "slots": ledger.slots,
            "window_slots": cell.config.window_slots,
            "departed": dict(cell.departed),
            "user_memory": dict(zip(policy.user_state, cell.user_memory.copy(), strict=True)),
            "cell_memory": dict(zip(policy.cell_state, cell.cell_memory.tolist(), strict=True)),
            "channel_sample": cell.channel_sample[:_SAMPLE_ROWS].astype(np.float32),
            "slices": cell.slices and deepcopy(vars(cell.slices)),
        }

    def encode(self) -> bytes:
        ring = {name: self._ring[name] for name in ENTRY.names or ()}
        document = self._document | {
            "basis": _basis(self._config),
            "accounts": {name: self._accounts[name] for name in _OF_ACCOUNT},
            "ring": {name: rows[:1] if (rows == rows[0]).all() else rows for name, rows in ring.items()},
            "last": self._latest and self._describe(self._latest),
        }
        return msgspec.msgpack.encode(document, enc_hook=_pack)

    def _describe(self, latest: Latest) -> dict[str, Any]:
        last = latest.outcome
        return msgspec.structs.asdict(last) | {
            "allocation": {name: getattr(last.allocation, name) for name in _OF_ALLOCATION},
            "grants": None if last.grants is None else [asdict(grant) for grant in last.grants],
            "digest": digest_of(latest),
        }


def restore(cell: Cell, data: bytes, *, settled: bool = True) -> None:
    """Give a new cell its past, under the rules of `Cell.reconfigure`. After an `InvalidInput` it is as new.

    Unless the checkpoint is `settled`, slots after it may have been served and forgotten. They are left out,
    where skipped slots would count as rate 0 and put every user in outage.
    """
    try:
        saved = msgspec.msgpack.decode(data, ext_hook=_unpack)
        if saved["format"] == 1:
            saved = format_1.upgraded(saved, cell.config.slot_s)
        if saved["format"] != FORMAT:
            raise ValueError(f"expected format {FORMAT} or lower, got {saved['format']}")
        _load(cell, saved)
    except Exception as error:
        cell.reset()
        raise InvalidInput(f"the checkpoint cannot be read: {error!r}", "unreadable") from None
    cell.unsettled = not settled


def _load(cell: Cell, saved: dict[str, Any]) -> None:
    ledger, policy, count = cell.ledger, cell.config.policy, len(saved["users"])
    changed = {
        name.partition(".")[0]
        for name, now in _basis(cell.config).items()
        if saved["basis"].get(name, now) != now
    }
    kept = Kept(
        "carrier" not in changed, "policy" not in changed, saved["window_slots"] == cell.config.window_slots
    )
    for name in _OF_CELL:
        setattr(cell, name, saved[name])
    ledger.accounts, ledger.rules["slots"] = _filled(blank(count), saved["accounts"]), saved["slots"]
    if kept.window:
        ledger.ring = _filled(empty_ring(cell.config.window_slots, count), saved["ring"])
    cell.departed = {name: float(saved["departed"].get(name, 0)) for name in KEPT_OF_LEAVERS}
    rows = [saved["user_memory"].get(name, np.full(count, np.nan)) for name in policy.user_state]
    cell.user_memory = np.array(rows, float).reshape(len(rows), count)
    cell.cell_memory = np.array([saved["cell_memory"].get(name, np.nan) for name in policy.cell_state], float)
    cell.channel_sample = saved["channel_sample"].astype(float)
    if cell.slices and (slices := saved["slices"]):
        cell.slices.inherit(slices["ids"], slices["used"], slices["offered"], slices["counts"])
        if slices["ids"] == cell.slices.ids:
            cell.slices.credit[:] = slices["credit"]
    if last := saved["last"]:
        last["allocation"] = _built(Allocation, last["allocation"])
        last["grants"] = last["grants"] and [_built(Grant, grant) for grant in last["grants"]]
        cell.latest = Answered(_built(Outcome, last))
    cell.inherit(saved["users"], kept)


def _filled(records: Records, saved: Mapping[str, NDArray[Any]]) -> Records:
    for name in saved.keys() & set(records.dtype.names or ()):
        records[name] = saved[name]
    return records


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
