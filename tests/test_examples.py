import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


def test_the_testbed_loop_carries_every_users_traffic(server):
    command = [sys.executable, ROOT / "examples" / "testbed_loop.py", server.url]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rates, outages, blers = np.array(
        re.findall(r"(\S+) Mbit/s, outage (\d+)%, BLER (\d+)%", printed), float
    ).T
    assert rates == pytest.approx([2] * 3, abs=0.2)
    assert outages.max() <= 3
    assert blers == pytest.approx([10] * 3, abs=4)


def test_the_uplink_loop_carries_every_cameras_traffic(capsys):
    runpy.run_path(ROOT / "examples" / "uplink_loop.py")
    assert re.findall(r"(\S+) Mbit/s", capsys.readouterr().out) == ["2.0"] * 3


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_readmes_curl_call_gives_the_reply_it_shows(server):
    readme = (ROOT / "README.md").read_text()
    call, shown = re.search(r"^(curl .*?)```\s*```json\n(.*?)```", readme, re.S | re.M).groups()
    command = call.replace("curl", "curl --noproxy '*'").replace("http://127.0.0.1:8000", server.url)
    reply = json.loads(subprocess.run(command, shell=True, capture_output=True, check=True).stdout)
    for field, value in json.loads(shown).items():
        assert reply[field] == (value if field in ("users", "policy") else pytest.approx(value, rel=5e-3))


def test_links_between_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
