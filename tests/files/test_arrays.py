import io
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from slotwise.errors import InvalidInput
from slotwise.files.reading import Reading
from slotwise.files.trace import parse_trace, read_trace

CUBE = np.arange(24.0).reshape(4, 3, 2)
SAVERS = {
    "npz": lambda file, arrays: np.savez(file, **arrays),
    "compressed npz": lambda file, arrays: np.savez_compressed(file, **arrays),
    "mat": savemat,
    "compressed mat": lambda file, arrays: savemat(file, arrays, do_compression=True, oned_as="column"),
}


def saved(kind, **arrays):
    file = io.BytesIO()
    SAVERS[kind](file, arrays)
    return file.getvalue()


def read(data, **options):
    return parse_trace(Path("file"), data, Reading(**options))


@pytest.mark.parametrize("kind", SAVERS)
def test_channel_state_keeps_its_axes_whatever_is_beside_it(kind):
    trace = read(saved(kind, fc=3.5e9, note="run 7", snr_db=np.arange(5), sinr=10 ** (CUBE / 10)))
    assert trace.content.sinr_db == pytest.approx(CUBE, abs=1e-5)
    assert (trace.summary()["column"], trace.summary()["unit"]) == ("sinr", "linear")


@pytest.mark.parametrize("kind", SAVERS)
def test_vectors_are_the_columns_of_a_log(kind):
    trace = read(
        saved(kind, time_ms=[0, 0, 500], rnti=[7, 8, 7], cqi=np.uint8([3, 4, 5]), sinr_db=[1, np.nan, 2.5])
    )
    log = trace.content
    assert (log.values.tolist(), log.missing, log.time_s.tolist()) == ([1, 2.5], 1, [0, 0.5])
    assert log.user_columns == ("rnti",)


def test_a_field_of_a_struct_is_found_among_cells_and_text():
    results = {"label": "a", "cells": np.array([1, "b"], object), "link": {"sinr_db": CUBE}}
    csi = read(saved("mat", results=results)).content
    assert (csi.name, csi.sinr_db.tolist()) == ("results.link.sinr_db", CUBE.tolist())


def test_an_npy_file_has_no_name_to_say_what_it_holds():
    cube, vector = io.BytesIO(), io.BytesIO()
    np.save(cube, np.asfortranarray(CUBE))
    np.save(vector, [-3.5, 7])
    with pytest.raises(InvalidInput, match="--quantity"):
        read(cube.getvalue())
    assert read(cube.getvalue(), quantity="sinr_db").content.sinr_db.tolist() == CUBE.tolist()
    assert read(vector.getvalue()).mean_sinr_db.tolist() == [-3.5, 7]


def test_axes_say_how_an_array_is_laid_out():
    turned = read(saved("mat", snr_db=CUBE.transpose(1, 2, 0)), axes="users,subcarriers,slots")
    assert turned.content.sinr_db.tolist() == CUBE.tolist()
    flat = read(saved("mat", snr_db=CUBE[:, 0]), axes="slots,subcarriers")
    assert flat.content.sinr_db.tolist() == CUBE[:, :1].tolist()


@pytest.mark.parametrize("kind", SAVERS)
def test_a_complex_channel_needs_a_noise_level_or_a_mean_sinr(kind):
    data = saved(kind, H=np.array([[[3e-5 + 4e-5j, 1e-5j]]]))
    with pytest.raises(InvalidInput, match=r"H: .*complex channel.*--mean-sinr-db.*--noise-dbm"):
        read(data)
    assert read(data, noise_dbm=-100).content.sinr().ravel() == pytest.approx([25, 1], rel=1e-5)
    assert read(data, mean_sinr_db=10).content.sinr().ravel() == pytest.approx([250 / 13, 10 / 13], rel=1e-5)


def test_a_mat_file_is_limited_by_its_unpacked_size():
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(1000))
    with pytest.raises(InvalidInput, match=r"at most .* when unpacked"):
        read(saved("mat") + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize("start", [b"MATLAB 7.3 MAT-file", b"# Created by Octave 9.2.0\n# name: sinr\n1\n2"])
def test_other_formats_of_matlab_and_octave_are_refused_with_the_way_out(start):
    with pytest.raises(InvalidInput, match="-v7"):
        read(start)


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_in_an_npz_is_refused_unread(tmp_path):
    np.savez(tmp_path / "a.npz", snr_db=np.array([[[Touch(tmp_path / "unpickled")]]]))
    with pytest.raises(InvalidInput, match="real numbers"):
        read_trace(tmp_path / "a.npz")
    assert not (tmp_path / "unpickled").exists()


def test_a_header_that_claims_a_huge_array_is_refused(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**3, 10**3)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("snr_db.npy", header.getvalue())
    with pytest.raises(InvalidInput, match="at most"):
        read_trace(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"snr_db": np.ones((4, 3))}, "slots, users, subcarriers"),
        ({"snr_db": np.ones((0, 3, 2))}, "slots, users, subcarriers"),
        ({"sinr": np.ones(4)}, "dB or linear"),
        ({"ss_sinr_db": np.ones(4), "csi_sinr_db": np.ones(4)}, "equally likely"),
        ({"h": np.ones((4, 3, 2))}, "--column"),
        ({"sinr": -np.ones((4, 3, 2))}, "look like dB"),
        ({"snr_db": np.full((4, 3, 2), 1000)}, "linear"),
        ({"snr_db": np.full((4, 3, 2), np.nan)}, "no values"),
    ],
)
def test_unusable_csi_is_refused_with_the_cause(tmp_path, arrays, cause):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InvalidInput, match=cause):
        read_trace(tmp_path / "a.npz")


def test_missing_csi_is_counted_and_takes_its_users_mean(tmp_path):
    np.savez(tmp_path / "a.npz", sinr=np.array([[[10, np.nan, 1000]]]))
    trace = read_trace(tmp_path / "a.npz")
    assert (trace.summary()["missing"], trace.summary()["mean"]) == (1, pytest.approx(20))
    assert trace.content.sinr()[0, 0] == pytest.approx([10, 505, 1000])


@settings(max_examples=400)
@given(st.sampled_from(list(SAVERS)), st.integers(0, 600), st.binary(max_size=3))
def test_a_damaged_file_is_read_right_or_refused(kind, place, damage):
    data = saved(kind, **{"run": {"snr_db": CUBE, "name": "a"}} if "mat" in kind else {"snr_db": CUBE})
    try:
        trace = read(data[:place] + damage + data[place + len(damage) :] if damage else data[:place])
    except InvalidInput:
        return
    assert np.isfinite(trace.mean_sinr_db).all()
    assert kind == "mat" or trace.content.sinr_db.tolist() == CUBE.tolist()  # That one has no checksum.
