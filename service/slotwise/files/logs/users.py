"""Which user each of a log's rows belongs to: by the columns' names, or else by what the columns hold."""

import numpy as np

from slotwise.files.logs import names
from slotwise.files.logs.cells import is_blank, number_in
from slotwise.files.logs.sheet import Sheet
from slotwise.files.logs.times import Clock
from slotwise.numeric import Floats, Ints

NOBODY = -1
"""Stands for the user of a row that belongs to none of the users."""

_FEWEST_ROWS_A_TIME = 1.5
_MOST_NAMED_IN_A_NOTE = 5


def users_of(sheet: Sheet, measured: int, clock: Clock | None) -> tuple[list[int], Ints]:
    """The columns that tell users apart, and each row's user. `measured` is the column of the samples."""
    columns = _by_name(sheet, clock)
    user = _numbered(sheet, columns)
    if not user.any() and (found := _by_content(sheet, measured, clock, is_named=bool(columns))):
        return found, _numbered(sheet, found)
    if clock is not None and columns and names.is_rnti(sheet.names[columns[-1]]):
        _place_unattached(sheet, columns[-1], clock.seconds, user)
    return columns, user


def _by_name(sheet: Sheet, clock: Clock | None) -> list[int]:
    """The columns that identify a user. An RNTI, or a number that two cells use at once, needs the cell."""
    own, number, rnti, cell = names.user_columns(sheet.names)
    for index in (own, number, rnti):
        if index is None or all(is_blank(c) or (c == "0" and index == own) for c in sheet.column(index)):
            continue
        if index == own or cell is None:
            return [index]
        if index == number:
            if clock is None:
                return [index]
            moments = list(zip(clock.seconds.tolist(), sheet.column(index), strict=True))
            if len(set(zip(moments, sheet.column(cell), strict=True))) == len(set(moments)):
                return [index]
        return [cell, index]
    return []


def _by_content(sheet: Sheet, measured: int, clock: Clock | None, is_named: bool) -> list[int]:
    """The column whose labels tell apart the rows of each time. A note names any other that may hold ids.

    `is_named` says that a column such as `imsi` shows a single user, which no guess overrules.
    """
    used = (measured, clock.index if clock else None)
    labelled = [at for at in range(len(sheet.names)) if at not in used and _holds_labels(sheet, at)]
    separating = [at for at in labelled if clock and _separates(sheet.column(at), clock.seconds)]
    unknown = [] if is_named else [at for at in labelled if not names.is_not_a_user(sheet.names[at])]
    if found := [at for at in separating if at in unknown][:1]:
        sheet.notes.append(
            f"{sheet.label(found[0])} tells apart the rows of each time, and is taken as the user"
        )
    elif doubtful := separating or unknown:
        listed = " or ".join(map(sheet.label, doubtful[:_MOST_NAMED_IN_A_NOTE]))
        advice = "" if is_named else "; if that is the user, name it 'user'"
        sheet.notes.append(f"all rows are taken as one user's, though they differ in {listed}{advice}")
    return found


def _holds_labels(sheet: Sheet, index: int) -> bool:
    """Whether the column holds texts or whole numbers, of which there are several and which recur."""
    if names.quantity_of(sheet.names[index]) is not None:
        return False
    labels = [cell for cell in set(sheet.column(index)) if not is_blank(cell)]
    return 1 < len(labels) <= len(sheet.rows) / 2 and not any(
        (number_in(cell) or 0) % 1 > 0 for cell in labels
    )


def _separates(cells: list[str], seconds: Floats) -> bool:
    """Whether rows share their times, no label comes twice at one time, and most labels come at each."""
    times, rows = len(np.unique(seconds)), len(cells)
    if rows < _FEWEST_ROWS_A_TIME * times or 2 * rows <= len(set(cells)) * times:
        return False
    return len(set(zip(seconds.tolist(), cells, strict=True))) == rows


def _place_unattached(sheet: Sheet, rnti: int, seconds: Floats, user: Ints) -> None:
    """RNTI 0 is a handset before it attaches. Its rows go to the only user, or to nobody among several."""
    unattached = np.array([number_in(cell) == 0 for cell in sheet.column(rnti)])
    attached = np.unique(user[~unattached])
    if not unattached.any() or not len(attached):
        return
    if seconds[unattached].max() >= max(seconds[user == each].min() for each in attached):
        return  # It lasts after the last handset attached, so this log counts its users from 0.
    if len(attached) == 1:
        user[unattached] = attached[0]
        sheet.notes.append("the rows of RNTI 0 are taken as the same user's, before it attached")
    else:
        user[unattached] = NOBODY


def _numbered(sheet: Sheet, columns: list[int]) -> Ints:
    if not columns:
        return np.zeros(len(sheet.rows), np.int64)
    keys = list(zip(*map(sheet.column, columns), strict=True))
    numbers = {key: number for number, key in enumerate(sorted(set(keys)))}
    return np.array([numbers[key] for key in keys], np.int64)
