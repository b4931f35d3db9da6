import copy
from dataclasses import replace

import numpy as np
import pytest

from slotwise.errors import InvalidInput
from slotwise.pricing import build_table
from slotwise.radio import User
from slotwise.wire.codec import JSON, MSGPACK, decode, encode
from slotwise.wire.limits import Limits
from slotwise.wire.tables import Table, TableRequest

REQUEST = TableRequest.model_config["json_schema_extra"]["examples"][0]
TABLE = Table.model_config["json_schema_extra"]["examples"][0]
NR = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg"}, "power_w": 10}


def test_a_table_survives_both_encodings():
    changes = {
        "carrier": NR | {"link": "shannon", "equal_power": True},
        "classes": [{"id": 7, "utility": {"points": [[1e6, 1], [3e6, 2]]}}],
        "population": {"mean_sinr_db": [3, 12.5, 20]},
        "user_counts": [4, 4],
    }
    built = build_table(TableRequest.parse(REQUEST | changes).resolve())
    for media_type in (JSON, MSGPACK):
        document = Table.parse(decode(encode(Table.of("t", built), media_type), media_type))
        read = document.resolve()
        assert read.spec == replace(built.spec, carrier=replace(built.spec.carrier, subbands=(), grid=None))
        np.testing.assert_array_equal(read.loads[0].prices, built.loads[0].prices)
        read.check_fits(built.spec.carrier, {"a": built.spec.classes[0].user})


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"classes": [{"weight": 1}]}, r"classes\[0\].demand_bps: required"),
        ({"classes": [{"demand_bps": 1e5, "weight": 0}]}, r"classes\[0\].weight"),
        ({"classes": [{"demand_bps": 1e5}] * 2}, r"classes\[1\]: expected a new class"),
        ({"user_counts": list(range(1, 40))}, "user_counts"),
        ({"user_counts": [2000]}, "SLOTWISE_MAX_USERS"),
        ({"population": {"mean_sinr_db": []}}, "one or more"),
        ({"population": {"mean_sinr_db": [3, 900]}}, "linear"),
        ({"population": {"mean_sinr_db": [3], "radius_m": 100}}, "got also radius_m"),
        ({"population": {"radius_m": 5}}, "min_distance_m"),
        ({"carrier": NR | {"link": "shannon"}}, "carrier.noise_w"),
        ({"carrier": NR}, "carrier.link"),
    ],
)
def test_a_bad_request_is_refused_by_name(changes, said):
    with pytest.raises(InvalidInput, match=said):
        request = TableRequest.parse(REQUEST | changes)
        request.check(Limits())
        request.resolve()


@pytest.mark.parametrize(
    ("path", "value", "said"),
    [
        (("format_version",), 2, "format_version"),
        (("mean_sinr_db",), [5, 5], "above the one before"),
        (("margins",), [1.0], "margins"),
        (("loads",), [], "one for each"),
        (("loads", 0, "rate_margin"), 9.0, "rate_margin"),
        (("loads", 0, "prices", 0, 3), [0.5], "expected shape"),
        (("loads", 0, "prices", 0, 3), [0.5, 0.0], "prices"),
        (("loads", 0, "prices", 0, 3), [0.5, float("nan")], "finite"),
        (("built_from", "classes", 0, "weight"), 0, "built_from.classes"),
    ],
)
def test_a_damaged_table_is_refused_by_name(path, value, said):
    node = document = copy.deepcopy(TABLE)
    for step in path[:-1]:
        node = node[step]
    node[path[-1]] = value
    with pytest.raises(InvalidInput, match=said):
        Table.parse(document)


def test_a_table_fits_only_its_carrier_and_classes():
    table = Table.parse(TABLE).resolve()
    carrier, user = table.spec.carrier, User(300_000)
    table.check_fits(replace(carrier, power_w=3.99, noise_w=1e-12), {"a": user})
    for other_carrier, other_user, said in [
        (replace(carrier, subcarriers=101), user, "subcarriers 100, but the cell has 101"),
        (replace(carrier, snr_gap_db=3), user, "snr_gap_db"),
        (replace(carrier, link="cqi"), user, "link"),
        (carrier, User(200_000), "user 'a' .demand_bps 200000"),
        (carrier, User(300_000, utility="log"), "none of its classes"),
    ]:
        with pytest.raises(InvalidInput, match=said) as refusal:
            table.check_fits(other_carrier, {"a": other_user})
        assert refusal.value.code == "table_mismatch"
