"""Python arguments as requests. The SDK and the library take the same ones."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from slotwise import radio
from slotwise.errors import InvalidInput
from slotwise.wire.base import Message
from slotwise.wire.carriers import Carrier
from slotwise.wire.cells import CellRequest, Slice
from slotwise.wire.radio import User
from slotwise.wire.slots import AllocateRequest, SlotRequest

Fields = Mapping[str, Any]
AnyCarrier = Carrier | radio.Carrier | Fields
AnyUsers = Sequence[User | radio.User | Fields] | Mapping[Any, radio.User]
"""A `slotwise.radio.User` has no id, so it gets its key in a mapping, or else its place in the list."""
Ids = Sequence[str | int]
_M = TypeVar("_M", bound=Message)
_SLOT_FIELDS = frozenset(SlotRequest.model_fields)
_NOT_ARRAYS = ("symbols", "reserved_prbs", "max_grants", "cces", "feedback", "policy", "slot_s")


class SlotFields(TypedDict, total=False):
    """Exactly one form of the channel: users × subcarriers, or one value a user. float32 halves what is sent."""

    sinr: ArrayLike
    sinr_db: ArrayLike
    gain: ArrayLike
    cqi: ArrayLike
    backlog_bytes: ArrayLike | None
    rank: ArrayLike | None
    symbols: int | None
    reserved_prbs: ArrayLike | None
    max_grants: int | None
    cces: int | None
    headroom_db: ArrayLike | None


class CellSlotFields(SlotFields, total=False):
    mean_sinr_db: ArrayLike | None
    demand_bps: ArrayLike | None
    delivered_bits: ArrayLike | None
    head_delay_s: ArrayLike | None
    discarded_bytes: ArrayLike | None
    head_frame_bytes: ArrayLike | None
    feedback: Sequence[Fields] | None


class CellSettings(TypedDict, total=False):
    window_slots: int | None
    slot_s: float | None
    max_outage: float | None
    admission: bool | None
    target_bler: float | None
    unknown_users: Literal["refuse", "skip"] | None
    absent_users: Literal["unserved", "idle"] | None
    slices: Sequence[Slice | Fields] | None
    history_slots: int | None


def build(model: type[_M], given: _M | Fields) -> _M:
    """A request from a model or from its fields, which may hold tuples and NumPy numbers."""
    return given if isinstance(given, model) else model.parse(_plain(given))


def allocate_request(carrier: AnyCarrier, users: AnyUsers, fields: Fields) -> AllocateRequest:
    return AllocateRequest.parse(_plain(_cell_of(carrier, users)) | _slot_of(fields))


def cell_request(carrier: AnyCarrier, users: AnyUsers | None, fields: Fields) -> CellRequest:
    return build(CellRequest, {**fields, **_cell_of(carrier, users)})


def slot_request(number: int, users: Ids, fields: Fields) -> SlotRequest:
    document = _slot_of(fields)
    if isinstance(users, str) and any(len(users) in each.shape for each in document["channel"].values()):
        users = list(users)  # With a row for each of its characters, text is a sequence of ids.
    ids = [each if type(each) is str else id_of(each) for each in users] if _is_list(users) else id_of(users)
    return SlotRequest.parse({"slot": _plain(number), "users": ids} | document)


def id_of(given: Any) -> Any:
    """An id as text. A float that is no integer, or a list, is left for validation to mend or refuse."""
    if type(given) is int:
        return str(given)
    if isinstance(given, float | np.floating):
        number = float(given)
        return str(int(number)) if number.is_integer() and abs(number) <= 2**53 else number
    return given if _is_list(given) else str(given)


def _is_list(given: object) -> bool:
    if type(given) is list or isinstance(given, np.ndarray):
        return getattr(given, "ndim", 1) > 0
    return isinstance(given, Iterable) and not isinstance(given, str)


def _cell_of(carrier: AnyCarrier, users: AnyUsers | None) -> dict[str, Any]:
    listed: object = users
    if isinstance(users, Mapping) and all(isinstance(user, radio.User) for user in users.values()):
        listed = [User.of(_plain(user_id), user) for user_id, user in users.items()]
    elif isinstance(users, Sequence) and not isinstance(users, str):
        listed = [
            User.of(row, user) if isinstance(user, radio.User) else user for row, user in enumerate(users)
        ]
    return {
        "carrier": Carrier.of(carrier) if isinstance(carrier, radio.Carrier) else carrier,
        "users": listed,
    }


def _slot_of(fields: Fields) -> dict[str, Any]:
    document: dict[str, Any] = {"channel": {}}
    for name, value in fields.items():
        if value is None:
            continue
        if name in _NOT_ARRAYS:
            document[name] = _plain(value.tolist() if isinstance(value, np.ndarray) else value, name)
            continue
        place = document if name in _SLOT_FIELDS else document["channel"]
        try:
            place[name] = np.asarray(value)
        except ValueError:
            raise InvalidInput(f"{name}: expected rows of one length") from None
    return document


def _plain(value: Any, field: str = "") -> Any:
    """None leaves a field out, but for a policy's option it can be a value."""
    if type(value) in (str, int, float, bool):
        return value
    if isinstance(value, dict | Mapping):
        return {
            name: _plain(item, name) for name, item in value.items() if item is not None or field == "policy"
        }
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
