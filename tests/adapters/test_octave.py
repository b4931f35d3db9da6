"""The Octave functions, in Octave, against a real service."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "adapters" / "octave"
pytestmark = pytest.mark.skipif(
    not (shutil.which("octave-cli") and shutil.which("curl")), reason="Octave or curl is not installed"
)


@pytest.fixture
def octave(server, cell_id, tmp_path):
    def run(*arguments, cell=cell_id):
        environment = os.environ | {"SLOTWISE_URL": server.url, "CELL": cell, "TMPDIR": str(tmp_path)}
        command = ["octave-cli", "--norc", "--no-history", "--path", FOLDER, *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert list(tmp_path.iterdir()) == []
        return done.stdout

    return run


def test_the_example_delivers_every_flow(octave):
    rates = re.findall(r"(\S+) of \S+ Mbit/s", octave(FOLDER / "example.m"))
    assert [float(rate) for rate in rates] == pytest.approx([3, 2, 1], rel=0.03)


def test_tiny_gains_a_lone_user_and_any_text_arrive_unchanged(octave, client):
    script = """
        s.carrier = struct('subcarriers', 2, 'subcarrier_hz', 1e3, 'power_w', 2, 'noise_w', 1e-20, 'equal_power', true);
        s.users = struct('id', 'a "b" é'); s.policy = 'max_rate';
        h = slotwise_cell(getenv('SLOTWISE_URL'), getenv('CELL'), s);
        r = slotwise_slot(h, 1e6, {s.users.id}, 'gain', [3e-20 7e-20], 'backlog_bytes', Inf);
        printf('%.3f %d %d %s', r.rate_bps, r.owner, r.users{1});
    """
    cell = """$(x) 'é" \\ ?#"""
    assert octave("--eval", script, cell=cell) == '5000.000 1 1 a "b" é'
    assert client.cell(cell).stats().slot == 1_000_000


def test_64_bit_ids_keep_every_digit(octave):
    script = """
        s.carrier = struct('lte', struct('prbs', 25), 'power_w', 20);
        ids = intmax('uint64') - uint64([0 1]);
        s.users = struct('id', {ids(1), ids(2), intmin('int64') + 1});
        h = slotwise_cell(getenv('SLOTWISE_URL'), getenv('CELL'), s);
        r = slotwise_slot(h, 0, ids, 'cqi', [9; 9]);
        stats = slotwise_request(h, 'GET', '/stats');
        printf('%s %s %s', r.users{:}, stats.users{3}.id);
    """
    assert octave("--eval", script) == f"{2**64 - 1} {2**64 - 2} {1 - 2**63}"


def test_grants_and_feedback_are_structs_and_a_refusal_has_the_services_code(octave):
    script = """
        s.carrier = struct('lte', struct('prbs', 25), 'power_w', 20);
        s.users = {struct('id', 1), struct('id', 2, 'demand_bps', 1e6)};
        h = slotwise_cell(getenv('SLOTWISE_URL'), getenv('CELL'), s);
        r = slotwise_slot(h, 5, [1 2], 'cqi', [0; 15], 'reserved_prbs', [0 4]);
        slotwise_slot(h, 6, [1 2], 'cqi', [0; 0], 'feedback', struct('user', 2, 'slot', 5, 'ack', false));
        stats = slotwise_request(h, 'GET', '/stats');
        printf('%s %s %g ', r.grants(1).user, r.grants(1).bitmap(1:3), stats.bler);
        slotwise_request(h, 'DELETE', '/users/1');
        try, slotwise_slot(h, 0, 2, 'cqi', 9); catch problem, printf(problem.identifier); end
    """
    assert octave("--eval", script) == "2 001 1 slotwise:stale_slot"


def test_flows_are_declared_and_granted_even_where_there_is_only_one(octave):
    script = """
        s.carrier = struct('lte', struct('prbs', 25), 'power_w', 20);
        s.users = {struct('id', 1, 'flows', struct('id', {'voice', 'data'}, 'five_qi', {1, 9})), ...
                   struct('id', 2, 'flows', struct('id', 'only'))};
        h = slotwise_cell(getenv('SLOTWISE_URL'), getenv('CELL'), s);
        r = slotwise_slot(h, 0, [1 2], 'cqi', [12; 12], 'backlog_bytes', [40 100 70], 'max_grants', 2);
        printf('%s %d ', r.grants(1).flows(1).id, r.grants(1).flows(1).bytes);
        printf('%s %d ', r.grants(2).flows.id, r.grants(2).flows.bytes);
        r = slotwise_slot(h, 1, 2, 'cqi', 12, 'backlog_bytes', 9, 'discarded_bytes', 5, 'head_frame_bytes', 9);
        printf('%g', r.flow_rate_bps);
    """
    assert octave("--eval", script) == "voice 40 only 70 72000"


def test_an_uplink_cell_takes_headroom_for_several_users_or_for_one(octave):
    script = """
        s.carrier = struct('lte', struct('prbs', 25), 'direction', 'uplink');
        s.users = struct('id', {1, 2});
        h = slotwise_cell(getenv('SLOTWISE_URL'), getenv('CELL'), s);
        both = slotwise_slot(h, 0, [1 2], 'sinr_db', [15; 15], 'headroom_db', [25 4]);
        lone = slotwise_slot(h, 1, 2, 'sinr_db', 15, 'headroom_db', 4);
        for grant = [both.grants; lone.grants]', printf('%d %f\\n', grant.prbs, grant.power_offset_db); end
    """
    prbs, offsets_db = np.loadtxt(octave("--eval", script).splitlines()).T
    assert offsets_db == pytest.approx(np.minimum(0, [25, 4, 4] - 10 * np.log10(prbs)), abs=0.01)
