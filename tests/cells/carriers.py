"""The cells that tests of time, queues and slices share."""

NR20 = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg", "data_symbols": 12}, "power_w": 10}
MCS20 = NR20 | {"link": "mcs"}
PLAIN = {"subcarriers": 12, "subcarrier_hz": 180e3, "power_w": 1}
NR_SLOT_S = 0.0005


def users_of(demands_bps, start=0, **more):
    return [{"id": str(row), "demand_bps": each} | more for row, each in enumerate(demands_bps, start)]
