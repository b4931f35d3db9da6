"""What every message is made of."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationError,
)

from slotwise.errors import InvalidInput
from slotwise.validation import explain
from slotwise.wire.limits import Limits
from slotwise.wire.repair import repaired

_LONGEST_ID = 128
# Control characters, line breaks, overrides of the writing direction, and halves of surrogate pairs.
# `str.isprintable` would also refuse the joiners in emoji, and every character newer than this Python.
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class Message(BaseModel):
    """A part of a request. Unknown fields, NaN and values of the wrong type are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True)

    users_limit: ClassVar[str] = "max_users"
    """The limit on a request's `users`, which are counted before the time is spent on validating them."""

    @classmethod
    def parse(cls, document: object) -> Self:
        """Validate a decoded document, repaired if need be. The `InvalidInput` names each wrong field."""
        try:
            return cls.model_validate(document)
        except ValidationError:
            document = repaired(cls, document)
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            raise InvalidInput(explain(error, document)) from None

    def check(self, limits: Limits) -> None:
        """Refuse what is over the service's other limits. It runs before any work on a request."""


class Reply(Message):
    """A reply. A reader passes over fields it does not know, so a newer service can add some."""

    model_config = ConfigDict(extra="ignore")


class Problem(Reply):
    """An error, after RFC 9457."""

    type: str = "about:blank"
    """Always `about:blank`: `code` tells problems apart."""
    title: str
    """The HTTP status in words."""
    status: int
    """The HTTP status."""
    code: str
    """Stable: programs may branch on it."""
    detail: str
    """Names the field, what was expected and what came."""


def examples(*documents: dict[str, Any]) -> ConfigDict:
    """A model's `model_config`, for examples in openapi.json. A test posts each one."""
    return ConfigDict(json_schema_extra={"examples": list(documents)})


@contextmanager
def under(field: str) -> Iterator[None]:
    """Put `field` in front of what a library call refuses."""
    try:
        yield
    except InvalidInput as error:
        raise type(error)(f"{field}.{error}", error.code) from None


def id_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _printable(text: str) -> str:
    if found := _NOT_TEXT.search(text):
        raise ValueError(f"expected printable text, got {text!r}, with U+{ord(found[0]):04X} in it")
    return text


def _one_segment(text: str) -> str:
    if "/" in text or text in (".", ".."):
        raise ValueError(f"expected a name without '/' that is not '.' or '..', got {text!r}")
    return text


_Text = Annotated[str, StringConstraints(min_length=1, max_length=_LONGEST_ID), AfterValidator(_printable)]
UserId = Annotated[_Text, BeforeValidator(id_text, json_schema_input_type=_Text | int)]
"""A string; an integer (an RNTI) is taken as its decimal string."""
Name = Annotated[_Text, AfterValidator(_one_segment)]
"""The id of a cell or a table."""


class Named(Message):
    """For checking a name that comes in a path or a flag."""

    id: Name


Positive = Annotated[float, Field(ge=1e-30, le=1e30)]
NonNegative = Annotated[float, Field(ge=0, le=1e30)]
Probability = Annotated[float, Field(gt=0, lt=1)]
