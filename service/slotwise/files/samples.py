"""Files of measured mean SINRs, from which a table's population is taken."""

import re
from pathlib import Path

from slotwise.errors import InvalidInput
from slotwise.files.documents import read_bytes
from slotwise.files.logs.log import NOISE_DBM, parse_log
from slotwise.files.logs.text import lines_of
from slotwise.pricing import Samples
from slotwise.radio import Carrier
from slotwise.wire.codec import decode
from slotwise.wire.tables import Population

_FIELD = "mean_sinr_db"
_JSON_START = re.compile(r"\s*(\{|\[\s*([-\d]|NaN|Infinity|null))")


def read_samples(path: Path, carrier: Carrier, column: str | None = None) -> tuple[Samples, str]:
    """A measured log, a JSON list, or a JSON object with a `mean_sinr_db` list; and a line on what was read."""
    data = read_bytes(path)
    try:
        text = "\n".join(lines_of(data))
        values, read = (
            _from_json(text, column) if _JSON_START.match(text) else _from_log(data, carrier, column)
        )
        samples = Population.parse({_FIELD: values}).resolve()
    except InvalidInput as error:
        reason = str(error).removeprefix("body: ").removeprefix("population.")
        raise InvalidInput(f"{path}: {reason}", error.code) from None
    assert isinstance(samples, Samples)
    return samples, f"{path}: {read}"


def _from_json(text: str, column: str | None) -> tuple[object, str]:
    if column is not None:
        raise InvalidInput("--column applies to a log, not to JSON")
    document = decode(text)
    if isinstance(document, dict) and (document := document.get(_FIELD)) is None:
        raise InvalidInput(f"expected a `{_FIELD}` list, such as `slotwise-bs trace --json --samples` prints")
    return document, "mean SINRs in dB"


def _from_log(data: bytes, carrier: Carrier, column: str | None) -> tuple[object, str]:
    log = parse_log(data, column)
    named = "" if log.column is None else f" in column {log.column!r}"
    notes = [f"{len(log.values)} samples of {log.quantity}{named}, {log.missing} missing", *log.notes]
    if log.quantity == "rsrp_dbm":
        notes.append(f"the noise is taken as {NOISE_DBM:g} dBm")
    # A CQI is reported after the carrier's gap, and a population is before it.
    gap_db = carrier.snr_gap_db if log.quantity == "cqi" else 0.0
    return log.sinr_db(carrier.cqi_table) + gap_db, "; ".join(notes)
