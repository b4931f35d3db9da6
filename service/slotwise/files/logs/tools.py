"""What the logs of known tools do not state about themselves. To support a tool, add an entry here."""

from dataclasses import dataclass

from slotwise.files.reading import TimeUnit


@dataclass(frozen=True)
class Tool:
    """One tool's conventions. Column names are in the form that `names.plain` returns."""

    name: str | None = None
    marks: tuple[str, ...] = ()
    """The columns by which its header is known."""
    linear: tuple[str, ...] = ()
    """Columns that hold a ratio under a name that elsewhere means dB."""
    watts: str | None = None
    """A column in watts whose name usually means dBm. Only its values, between 0 and 1, identify the tool."""
    uplink: tuple[str, ...] = ()
    """Columns of the uplink whose names do not say so."""
    time_unit: TimeUnit | None = None
    """The unit of the column `time`."""
    console: bool = False
    """Its table is printed among other messages, with bars between groups of columns."""
    phrases: tuple[tuple[str, str], ...] = ()
    """For a log in sentences: each column with a pattern that captures it. Every line has the first."""


_NUMBER = r"(-?\d+(?:\.-?\d+)?)"  # OAI prints −3.5 as "-3.-5".

TOOLS = (
    Tool("ns-3 LTE", ("rsrp", "sinr"), linear=("sinr",), watts="rsrp", time_unit="s"),
    Tool("ns-3 LTE uplink", ("cellid", "imsi", "rnti", "sinrlinear"), uplink=("sinrlinear",), time_unit="s"),
    Tool("ns-3 5G-LENA", ("cellid", "rnti", "bwpid", "sinrdb"), time_unit="s"),
    Tool("ns-3 mmWave", ("cellid", "rnti", "ccid", "sinrdb"), time_unit="s"),
    Tool("srsUE metrics", ("time", "cc", "dlsnr"), time_unit="ms"),
    Tool("srsRAN base station", ("brate", "rnti", "cqi"), uplink=("snr", "rsrp"), console=True),
    Tool("srsUE console", ("brate", "rsrp", "cfo", "snr"), console=True),
    Tool(
        "OAI",
        phrases=(
            ("RNTI", r"\bUE (?:RNTI |rnti )?(?:0x)?([0-9a-f]{4})\b"),
            ("SINR", rf"\baverage SINR {_NUMBER}"),
            ("CQI", rf"(?<!UL )\bCQI {_NUMBER}"),
            ("RSRP", rf"\baverage RSRP {_NUMBER}"),
            ("UL SNR", rf"\bulsch.{{0,300}}? SNR {_NUMBER}"),
        ),
    ),
)
NO_TOOL = Tool()

# Patterns for the words in the columns' names of Nemo, TEMS, XCAL, G-NetTrack, modems, routers and Android.
SERVING_WORDS = (
    "dl|downlink|ss|ssb|csi|crs|rs|nr|lte|5g|4g|pdsch|serving|serv|srv|cell|pcell|spcell|pscell|pcc|primary|ue"
    "|wb|wideband|mean|avg|average|value|val|index|kpi|rf|phy|l1|l3|signal|info|radio|modem|linear|lin|dbm|db"
)
"""A name with these words still means the serving cell's downlink."""
PART_WORDS = r"rx|ant|antenna|port|cw|codeword|layer|\d"
"""These words mark one of several measurements of the same link."""
UPLINK_WORDS = "ul|uplink|pusch|pucch|srs|prach"
HISTOGRAM_WORDS = r"bins?\d*|hist|histogram|distribution"
CODE_WORDS = "3gpp|code|coded|encoded|converted"
"""These words mark the code by which a handset reports a level, in place of the level itself."""
OTHER_WORDS = (
    r"neigh\w*|nbr\w*|ncell\w*|nrx\w*|scell\w*|scc\d*|secondary|detected|interfer\w*|target\w*|thresh\w*|thr"
    "|offset|count|num|samples|std|stddev|stdev|dev|deviation|var|variance|min|max|minimum|maximum|table|period"
    f"|timer|config|error|delta|diff|gap|margin|bler|percent|valid|{HISTOGRAM_WORDS}"
)
"""These words mark another cell's measurement, or a column that is no measurement."""
NOT_USER_WORDS = (
    r"\w*cell\w*|pci|[en]ci|[eg]nb|sector|[lt]ac|\w+hex|\w*arfcn|band|freq\w*|carrier|cc(id)?|bwp(id)?|beam|ssb"
    r"|rx|ant|antenna|port|cw|codeword|layers?|ri|rank|pmi|mcs|modulation|tbs?|p?rbs?|rbg|subband|subcarrier"
    r"|harq|rv|n?ack|crc|bler|rsrq|rssi|power|ta|sfn|frame|subframe|slot|tti|symbol|seq|sequence|count|num"
    r"|time|date|[mμun]s|dbm?|delay|latency|rtt|ping\w*|\w*rate|throughput|[kmg]?bps|bytes|bits|size"
    r"|speed|velocity|heading|altitude|mode|state|status|tech|technology|rat|dir|direction|dl|ul"
)
"""A column with one of these words in its name is known to hold something other than users' ids."""

NO_VALUE = (-99.9, -99.0, 99.0, 99.9, 127.0, 127.5, 128.0)
"""Numbers that tools write for "not measured", but that are also possible SINRs in dB from a simulator."""
UNSET = (0.0, -1.0)
"""What handsets and modems write for a measurement that they do not make."""
