"""What a column's name says that it holds."""

import re
from typing import Literal

Quantity = Literal["sinr_db", "sinr", "cqi", "rsrp_dbm"]
"""`sinr` is linear."""

# Words that leave a name meaning the serving cell's downlink. `ul_sinr` and `NRxRSRP` have others.
_QUALIFIER = (
    "(?:dbm|db|dl|downlink|ss|ssb|csi|rs|nr|lte|5g|4g|pdsch|serving|pcell|ue|wb|wideband|mean|avg|average"
    "|value|index|linear|lin)"
)
_STEMS: dict[str, Quantity] = {"sinr": "sinr_db", "snr": "sinr_db", "cqi": "cqi", "rsrp": "rsrp_dbm"}
_MEASURE = re.compile(f"({_QUALIFIER}{{0,4}})({'|'.join(_STEMS)})({_QUALIFIER}{{0,4}})")
_TIME = re.compile(r"(timestamp|datetime|time|ts|t|seconds|elapsed|epoch)(utc|unix|sec|[mμun]?s)?")
_USER = re.compile(r"c?rnti|imsi|(ue|user)(id|index)?")


def plain(name: str) -> str:
    """Without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def quantity_of(name: str) -> Quantity | None:
    if not (match := _MEASURE.fullmatch(plain(name))):
        return None
    linear = "lin" in (match[1] + match[3]).replace("downlink", "")
    return "sinr" if linear and _STEMS[match[2]] == "sinr_db" else _STEMS[match[2]]


def measure_columns(names: list[str]) -> list[list[int]]:
    """Groups of equally good columns, best first: SINR, SNR, CQI, RSRP, and bare names before others."""
    groups: dict[tuple[int, bool], list[int]] = {}
    for index, name in enumerate(names):
        if match := _MEASURE.fullmatch(plain(name)):
            qualified = match[1] + match[3] not in ("", "db", "dbm")
            groups.setdefault((list(_STEMS).index(match[2]), qualified), []).append(index)
    return [groups[rank] for rank in sorted(groups)]


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def time_columns(names: list[str]) -> list[int]:
    """The column of the time, after that of the date if the date has its own."""
    exact = [index for index, name in enumerate(names) if _TIME.fullmatch(plain(name))]
    loose = [index for index, name in enumerate(names) if {"time", "timestamp"} & set(words(name))]
    dates = [index for index, name in enumerate(names) if plain(name) == "date"]
    return dates[:1] + (exact or loose)[:1]


def user_column(names: list[str]) -> int | None:
    return next((index for index, name in enumerate(names) if _USER.fullmatch(plain(name))), None)
