"""Which frames there are, and how they are written as CSV or Parquet."""

import csv
from collections.abc import Collection, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from slotwise_client.extras import require
from slotwise_client.sdk.errors import InvalidRequest
from slotwise_client.spreadsheets import inert

FRAMES = ("policies", "drops", "users", "flows", "delay_cdf", "packets", "slots")
LARGE_FRAMES = ("packets", "slots")
"""These grow with the length of a drop, so they are there only if `keep` names them."""
_FORMATS = ("csv", "parquet")


def kept(keep: str | Iterable[str] | None) -> frozenset[str]:
    names = (
        list(keep)
        if isinstance(keep, Iterable) and not isinstance(keep, str)
        else [keep] * (keep is not None)
    )
    for name in names:
        _check_name("keep", name)
    return frozenset(map(str, names))


def check_frame(name: str, keep: Collection[str]) -> None:
    _check_name("frame", name)
    if name in LARGE_FRAMES and name not in keep:
        raise InvalidRequest(f'frame: the {name} were not kept. Call compare again with keep="{name}"')
    require("pandas", "pandas", "A data frame")


def _check_name(argument: str, name: object) -> None:
    if name not in FRAMES:
        raise InvalidRequest(f"{argument}: expected one of {', '.join(FRAMES)}; got {name!r}")


def check_saving(folder: Path, format: str) -> None:
    """Refuse what `save` would refuse, so that no run is wasted. It leaves nothing behind."""
    if format not in _FORMATS:
        raise InvalidRequest(f"format: expected one of {', '.join(_FORMATS)}; got {format!r}")
    if format == "parquet":
        require("pyarrow", "parquet", "Writing Parquet")
    require("pandas", "pandas", "Writing the results")
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    try:
        TemporaryDirectory(dir=nearest).cleanup()
    except OSError as error:
        raise InvalidRequest(f"cannot write to the folder {folder}: {error.strerror}") from None


def save(frames: Iterable[tuple[str, Any]], folder: Path, format: str) -> None:
    """Write each frame as NAME.csv or NAME.parquet. No earlier file is replaced until all are written."""
    check_saving(folder, format)
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder) as unfinished:
        for name, frame in frames:
            table = frame.reset_index() if name == "policies" else frame
            path = Path(unfinished, f"{name}.{format}")
            if format == "parquet":
                table.to_parquet(path, index=False)
            else:
                _as_text(table).to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC)
        for path in Path(unfinished).iterdir():
            path.replace(folder / path.name)


def _as_text(frame: Any) -> Any:
    """A copy in which no text would run as a spreadsheet's formula."""
    texts = frame.select_dtypes(exclude=["number", "bool", "boolean"])
    return frame.assign(
        **{name: texts[name].astype("category").map(inert, na_action="ignore") for name in texts}
    )
