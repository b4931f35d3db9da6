"""The exceptions that the SDK raises. All derive from `ClientError`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from slotwise.errors import InvalidInput
from slotwise.wire import Problem


class ClientError(Exception):
    """The base class. `code` is the service's stable error code. `status` is the HTTP status, or None with no
    reply.
    """

    def __init__(self, detail: str, code: str = "error", status: int | None = None) -> None:
        super().__init__(detail)
        self.detail, self.code, self.status = detail, code, status

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.detail, self.code, self.status)


class InvalidRequest(ClientError, ValueError):
    """The input is invalid. Either the service refused it, or the client did before sending it."""


class Forbidden(ClientError):
    """The API key is missing, wrong or read-only."""


class NotFound(ClientError):
    """No cell, user or table has that id."""


class Conflict(ClientError):
    """A stale slot, a refused admission, or a table that is in use or not ready."""


class Overloaded(ClientError):
    """A limit of the service is reached. Trying later may work."""


class ServiceError(ClientError):
    """The service or a policy failed, or the store is down."""


class Unreachable(ClientError):
    """No reply came: the connection failed, or the time ran out."""


_KINDS = {401: Forbidden, 403: Forbidden, 404: NotFound, 409: Conflict, 429: Overloaded}


def error_of(problem: Problem) -> ClientError:
    kind = _KINDS.get(problem.status, InvalidRequest if 400 <= problem.status < 500 else ServiceError)
    return kind(problem.detail, problem.code, problem.status)


@contextmanager
def checked_here() -> Iterator[None]:
    """Raise a validation error in the client as `InvalidRequest`, just as if the
    service had refused the input.
    """
    try:
        yield
    except InvalidInput as error:
        raise InvalidRequest(str(error), error.code) from None
