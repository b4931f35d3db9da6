"""The client of Slotwise: a typed SDK, and a base-station emulator built on it."""

from slotwise_client.sdk.client import CellHandle, Client
from slotwise_client.sdk.errors import (
    ClientError,
    Conflict,
    Forbidden,
    InvalidRequest,
    NotFound,
    Overloaded,
    ServiceError,
    Unreachable,
)
from slotwise_client.sdk.local import local_server
from slotwise_client.trials.comparing import compare

__all__ = [
    "CellHandle",
    "Client",
    "ClientError",
    "Conflict",
    "Forbidden",
    "InvalidRequest",
    "NotFound",
    "Overloaded",
    "ServiceError",
    "Unreachable",
    "compare",
    "local_server",
]
