"""Files of measured mean SINRs, from which a table's population is taken."""

import re
from pathlib import Path

from slotwise.errors import InvalidInput
from slotwise.files.documents import read_bytes, unicode_text
from slotwise.files.reading import UNTOLD, Reading
from slotwise.files.trace import parse_trace
from slotwise.pricing import Samples
from slotwise.radio import Carrier
from slotwise.wire.codec import decode
from slotwise.wire.tables import Population

_FIELD = "mean_sinr_db"
# A list of numbers, an object with the field, or a trace's summary that was printed without it.
_LISTED = re.compile(
    rf'\s*(\[\s*([-\d]|NaN|Infinity|null)|\{{.*"({_FIELD}"\s*:\s*\[|deviation":))', re.DOTALL
)


def read_samples(path: Path, carrier: Carrier, reading: Reading = UNTOLD) -> tuple[Samples, str]:
    """Read a trace, a JSON list or an object with `mean_sinr_db`. Also return a line on what was read."""
    data = read_bytes(path)
    try:
        values, read = _from_list(data, reading) or _from_trace(path, data, carrier, reading)
        samples = Population.parse({_FIELD: values}).resolve()
    except InvalidInput as error:
        reason = str(error).removeprefix("body: ").removeprefix("population.")
        raise InvalidInput(f"{path}: {reason}", error.code) from None
    assert isinstance(samples, Samples)
    return samples, f"{path}: {read}"


def _from_list(data: bytes, reading: Reading) -> tuple[object, str] | None:
    try:
        text = unicode_text(data)
    except UnicodeDecodeError:
        return None
    if not _LISTED.match(text):
        return None
    reading.refuse("to a log, not to a JSON list of mean SINRs")
    document = decode(text)
    if isinstance(document, dict) and (document := document.get(_FIELD)) is None:
        raise InvalidInput(f"expected a `{_FIELD}` list, such as `slotwise-bs trace --json --samples` prints")
    return document, "mean SINRs in dB"


def _from_trace(path: Path, data: bytes, carrier: Carrier, reading: Reading) -> tuple[object, str]:
    trace = parse_trace(path, data, reading, carrier.cqi_table)
    facts = trace.summary()
    named = "" if facts["column"] is None else f" in column {facts['column']!r}"
    read = f"{facts['samples']} samples of {facts['quantity']}{named}, {facts['missing']} missing"
    # A CQI already includes the carrier's SNR gap and a population's SINR does not, so add the gap back.
    gap_db = carrier.snr_gap_db if facts["quantity"] == "cqi" else 0.0
    return trace.mean_sinr_db + gap_db, "; ".join([read, *trace.notes])
