"""Errors as problem+json."""

import logging
from http import HTTPStatus
from math import inf
from time import monotonic

from starlette.responses import Response

from slotwise import errors
from slotwise.wire.base import Problem
from slotwise.wire.codec import PROBLEM, encode

_log = logging.getLogger(__name__)
_STATUSES: dict[type[Exception], int] = {
    errors.InvalidInput: 422,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.Overloaded: 429,
    errors.Unavailable: 503,
}
_STATUSES_BY_CODE = {"malformed": 400, "unsupported_media_type": 415}
_LONGEST_DETAIL = 2000
_failure_logged_at = -inf


def problem(status: int, code: str, detail: str) -> Problem:
    text = detail[:_LONGEST_DETAIL].encode(errors="backslashreplace").decode()
    return Problem(title=HTTPStatus(status).phrase, status=status, code=code, detail=text)


def problem_of(error: Exception) -> Problem:
    if not isinstance(error, errors.SlotwiseError):
        _log.error("a request failed", exc_info=error)
        return problem(500, "internal", "the service failed; its log has the cause")
    if isinstance(error, errors.PolicyFailed):
        _log_failure(error)
    by_kind = (status for kind, status in _STATUSES.items() if isinstance(error, kind))
    return problem(_STATUSES_BY_CODE.get(error.code) or next(by_kind, 500), error.code, str(error))


def _log_failure(error: Exception) -> None:
    """A policy that fails at every slot must not make the log hold up the other cells."""
    global _failure_logged_at
    if monotonic() - _failure_logged_at >= 1:
        _failure_logged_at = monotonic()
        _log.error("a policy failed", exc_info=error)


def respond(found: Problem) -> Response:
    headers = {"Retry-After": "1"} if found.status in (429, 503) else {}
    if found.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    if found.code == "unsupported_upgrade":  # The rest of its body would be parsed as the next request.
        headers["Connection"] = "close"
    return Response(encode(found), found.status, headers, PROBLEM)
