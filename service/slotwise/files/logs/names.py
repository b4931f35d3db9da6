"""Works out from a column's name what the column holds."""

import re
from collections.abc import Sequence
from functools import lru_cache

from slotwise.files.logs.tools import (
    CODE_WORDS,
    HISTOGRAM_WORDS,
    NOT_USER_WORDS,
    OTHER_WORDS,
    PART_WORDS,
    SERVING_WORDS,
    UPLINK_WORDS,
)
from slotwise.files.reading import Quantity

_LONGEST = 100
_STEMS: dict[str, Quantity] = {
    "sinr": "sinr_db",
    "cinr": "sinr_db",
    "snir": "sinr_db",
    "snr": "sinr_db",
    "cqi": "cqi",
    "rsrp": "rsrp_dbm",
}
_STEM = re.compile("|".join(_STEMS))


# A name's standing is the index of the first pattern that it matches, or else _DOUBTFUL. Lower is better.
_STANDINGS = [
    re.compile(f"(?:{around}){{0,10}}(?:{_STEM.pattern})(?:{around}){{0,10}}")
    for around in ("dbm?", SERVING_WORDS, f"{SERVING_WORDS}|{PART_WORDS}")
]
_DOUBTFUL = len(_STANDINGS)
_NOT_OURS = re.compile(OTHER_WORDS)
_UPLINK = re.compile(f"(?:{UPLINK_WORDS})(?:{_STEM.pattern})?(?:db)?")
_TIME = re.compile(r"(timestamp|datetime|time|ts|t|seconds|elapsed|epoch)(utc|unix|sec|[mμun]?s)?")
_OWN_ID = re.compile(r"(ue|user)?(imsi|imei|supi|msisdn)(complete|id|number)?|deviceid")
_NUMBERED = re.compile(r"(ue|user|device|phone|handset|terminal|subscriber)(id|index|idx|name|ip)?")
_AVERAGE = re.compile("mean|avg|average")
_RNTI = re.compile(r"(ue|c)?rnti")
_CELL = re.compile(r"(serving|physical|phys?|nr)?cell(id|identity|index)?|pci|[en]ci|[eg]nb(id)?")


def plain(name: str) -> str:
    """The name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])(?!Bm?\b)", " ", name).casefold())


def is_same(name: str, asked: str) -> bool:
    """Whether the names are equal apart from case, punctuation and a unit in brackets."""
    bare = name.partition("(")[0].partition("[")[0]
    return bool(plain(asked)) and plain(asked) in (plain(name), plain(bare))


def columns_called(names: Sequence[str], asked: str) -> list[int]:
    """The indices of the columns that `asked` means. It is a name, or a column number counted from 1."""
    exact = [index for index, name in enumerate(names) if asked in (name, str(index + 1))]
    return exact or [index for index, name in enumerate(names) if is_same(name, asked)]


def _stem(name: str) -> str | None:
    """The quantity's word in the name, such as "sinr", if it stands alone or only among known words."""
    if len(name) > _LONGEST:
        return None
    for part in (plain(name), *words(name)):
        if (found := _STEM.search(part)) and (_STANDINGS[-1].fullmatch(part) or _UPLINK.fullmatch(part)):
            return found[0]
    return None


def quantity_of(name: str) -> Quantity | None:
    """The quantity that the name stands for, whether of the downlink or the uplink, and of whichever cell."""
    if (stem := _stem(name)) is None:
        return None
    linear = re.search("lin(?!k)(ear|$|s[in])", plain(name)) or "lin" in words(name)
    return "sinr" if linear and _STEMS[stem] == "sinr_db" else _STEMS[stem]


def states_unit(name: str) -> bool:
    return quantity_of(name) == "sinr" or "db" in plain(name)


def _has_word(name: str, pattern: str | re.Pattern[str]) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def is_uplink(name: str) -> bool:
    return _has_word(name, _UPLINK)


def is_histogram(name: str) -> bool:
    return _has_word(name, HISTOGRAM_WORDS)


def is_code(name: str) -> bool:
    return _has_word(name, CODE_WORDS)


def is_average_of(name: str, others: Sequence[str]) -> bool:
    """Whether the name is one of the others with a word such as "avg" added."""
    bare, found = _AVERAGE.subn("", plain(name))
    return found > 0 and bare in map(plain, others)


@lru_cache(maxsize=4096)
def _rank(name: str) -> tuple[float, int] | None:
    if (stem := _stem(name)) is None:
        return None
    # TEMS calls the first neighbour N1.
    if is_uplink(name) or _has_word(name, _NOT_OURS) or re.search(r"\bN\d\b", name):
        return None
    standing = next((n for n, form in enumerate(_STANDINGS) if form.fullmatch(plain(name))), _DOUBTFUL)
    place: float = list(_STEMS).index(stem)
    if standing == _DOUBTFUL and stem != "rsrp":  # After a plain CQI, and before any RSRP.
        place = list(_STEMS).index("cqi") + (place + 1) / len(_STEMS)
    return place, standing


def is_measure(name: str, doubtful: bool = True) -> bool:
    """Whether this names a measurement of the serving cell's downlink. `doubtful` allows unknown words."""
    return (rank := _rank(name)) is not None and (doubtful or rank[1] < _DOUBTFUL)


def measure_columns(names: Sequence[str]) -> list[list[int]]:
    """Groups of equally good columns, best first: SINR, SNR, CQI, RSRP, and plainer names before others."""
    groups: dict[tuple[float, int], list[int]] = {}
    for index, name in enumerate(names):
        if rank := _rank(name):
            groups.setdefault(rank, []).append(index)
    return [groups[rank] for rank in sorted(groups)]


def rsrp_beside(names: Sequence[str], index: int) -> int | None:
    """The column of the RSRP that was measured with this one: `SS_RSRP` for `SS_SINR`, or else the only one."""

    def kin(name: str) -> str:
        return re.sub(f"{_STEM.pattern}|dbm?", "", plain(name))

    found = [at for at, name in enumerate(names) if "rsrp" in name.lower() and is_measure(name)]
    found = [at for at in found if kin(names[at]) == kin(names[index])] or found
    return found[0] if len(found) == 1 else None


def time_columns(names: Sequence[str]) -> tuple[list[int], list[int], list[int]]:
    """Three lists of columns: those that are surely the time, those with the word "time", and the dates."""
    exact = [index for index, name in enumerate(names) if _TIME.fullmatch(plain(name))]
    loose = [index for index, name in enumerate(names) if {"time", "timestamp"} & set(words(name))]
    return exact, loose, [index for index, name in enumerate(names) if words(name)[:1] == ["date"]]


def user_columns(names: Sequence[str]) -> tuple[int | None, ...]:
    """The first column of each kind: a subscriber's own id, a user's number, an RNTI, and a cell."""
    return tuple(
        next((index for index, name in enumerate(names) if kind.fullmatch(plain(name))), None)
        for kind in (_OWN_ID, _NUMBERED, _RNTI, _CELL)
    )


def is_rnti(name: str) -> bool:
    return bool(_RNTI.fullmatch(plain(name)))


def is_not_a_user(name: str) -> bool:
    """Whether the name says that the column holds something else, such as a beam, an MCS or a bit rate."""
    return _has_word(name[:_LONGEST], NOT_USER_WORDS)


def is_context(name: str) -> bool:
    """Whether the column says when a sample was taken, or which user it belongs to."""
    return any(time_columns([name])) or 0 in user_columns([name])
