import numpy as np
import pytest

from slotwise_client.emulator.parts import UserClass
from slotwise_client.emulator.traffic import Sources


def offered(users, slots, slot_s=0.002, **traffic):
    user_class = UserClass.parse({"demand_bps": 1e6, "traffic": traffic})
    sources = Sources([user_class], users, slot_s, np.random.default_rng(0))
    sources.renew(np.arange(users), np.zeros(users, int))
    return np.array([sources.step() for _ in range(slots)])


@pytest.mark.parametrize(
    "traffic",
    [
        {"kind": "constant"},
        {"kind": "video"},
        {"kind": "video", "frames_per_s": 900},
        {"kind": "xr"},
        {"kind": "bursts", "frames_per_s": 200},
        {"kind": "voice", "activity": 1},
    ],
)
def test_traffic_has_its_mean_rate(traffic):
    assert offered(50, 1000, **traffic).mean() / 0.002 == pytest.approx(1e6, rel=0.02)


def test_video_has_one_key_frame_in_each_group():
    video = {"frames_per_s": 25, "group_frames": 10, "key_frame_ratio": 4, "frame_variation": 0}
    bits = offered(1, 1000, kind="video", **video)[:, 0]
    frames = bits[bits > 0]
    assert set(np.diff(np.flatnonzero(bits))) == {20}
    assert set(np.diff(np.flatnonzero(frames > 2 * frames.min()))) == {10}
    assert frames.max() / frames.min() == pytest.approx(4)


def test_callers_talk_for_their_share_of_the_time_from_the_first_slot():
    talking = offered(2000, 200, 0.02, kind="voice", activity=0.3) > 0
    assert [talking[0].mean(), talking[-1].mean()] == pytest.approx([0.3, 0.3], abs=0.03)


def test_xr_frames_jitter_and_bursts_are_poisson():
    gaps = np.diff(np.flatnonzero(offered(1, 20_000, 0.0005, kind="xr", frames_per_s=50)))
    assert (gaps.mean(), gaps.std()) == pytest.approx((40, 4 * 2**0.5), rel=0.1)
    counts = offered(200, 100, 0.05, kind="bursts") / 5e4
    assert (counts.mean(), counts.var()) == pytest.approx((1, 1), rel=0.05)


def test_truncated_gaussian_frames_keep_to_the_bounds_of_tr_38838():
    frames = {"kind": "xr", "frames_per_s": 50, "distribution": "truncated_gaussian"}
    bits = offered(1, 40_000, 0.0005, **frames, frame_variation=0.105)[1:, 0]
    sizes, gaps = bits[bits > 0] / 2e4, np.diff(np.flatnonzero(bits))
    assert (sizes.mean(), sizes.std()) == pytest.approx((1, 0.105), abs=0.01)
    # Cut at twice its deviation of 4 slots, a Gaussian keeps 0.88 of that deviation.
    assert gaps.std() == pytest.approx(0.88 * 4 * 2**0.5, rel=0.06) and abs(gaps - 40).max() <= 16
    wide = offered(200, 50, **frames, frame_variation=1)
    assert 0.5 <= wide[wide > 0].min() / 2e4 < 0.52 and 1.48 < wide.max() / 2e4 <= 1.5
