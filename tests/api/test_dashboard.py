"""The dashboard in Chromium, on one service. tests/runtime/test_replicas.py has it behind the proxy."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urlencode

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.cluster import frozen, own_address
from slotwise_client import Client, Conflict, Forbidden, local_server
from slotwise_client.commands.play import play
from tests.api.browser import chromium, flowing, needs_chromium, watched_page

MARKUP = '<img src=x onerror="alert(1)">'
IMSIS = ["001010123456788", "001010123456789"]
CARRIER = {"subcarriers": 16, "subcarrier_hz": 1000, "power_w": 1}
NR = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3}, "power_w": 40, "link": "mcs"}
FAIR = {"policy": "proportional_fair", "window_slots": 4}
UNHURRIED = FAIR | {"slot_s": 1}  # No slot is answered late, however busy the machine.

pytestmark = needs_chromium


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """With keys. `restart` keeps its address and its store."""
    store = f"sqlite:///{tmp_path_factory.mktemp('dashboard')}/store.db"
    settings = {"api_key": "full", "read_key": "read", "store": store, "host": own_address(), "port": 18000}
    with ExitStack() as running:

        def restart():
            running.close()
            vars(found).update(vars(running.enter_context(local_server(**settings))))

        found = SimpleNamespace(restart=restart)
        restart()
        yield found


@pytest.fixture
def client(service):
    with Client(service.url, api_key="full") as connected:
        yield connected
        for cell in list(connected.cells()):
            connected.cell(cell.id).delete()


@pytest.fixture(scope="module")
def tab(service):
    with chromium() as browser, watched_page(browser, service.url) as page:
        yield page


@pytest.fixture
def page(tab, service):
    """Freshly loaded, with the read-only key."""
    tab.set_viewport_size({"width": 1280, "height": 1000})
    tab.evaluate("sessionStorage.setItem('key', 'read')")
    tab.goto(service.url)
    return tab


def visit(page, **address):
    page.evaluate("address => location.hash = address", urlencode(address))


def states(page):
    return page.locator("tbody:visible td:nth-child(2)")


def tips(section, title):
    """What a chart says of each of its spans."""
    return section.locator(f"figure[aria-label='{title}'] .tip")


def test_a_wrong_key_is_refused_in_words_and_the_empty_pages_command_plays_one_cell(client, page):
    page.evaluate("sessionStorage.clear()")
    page.reload()
    expect(page.locator("#status")).to_have_text("This service needs a key.")
    for key, status in {"“read”": "That key was not accepted.", " read ": "Live"}.items():
        page.get_by_label("API key").fill(key)
        page.get_by_role("button", name="Use key").click()
        expect(page.locator("#status")).to_have_text(status)
    expect(page.locator("#empty-key")).to_be_visible()
    program, *words = shlex.split(page.locator("#empty pre").inner_text())
    assert program == "slotwise-bs"
    with pytest.raises(Forbidden, match="set SLOTWISE_API_KEY"):
        play(url=words[-1])

    command, environment = [sys.executable, "-m", "slotwise_client", *words], {"SLOTWISE_API_KEY": "full"}
    with subprocess.Popen(command, env=os.environ | environment) as playing:
        try:
            expect(page.locator("#subtitle")).to_contain_text(re.compile("30 users.*slot"), timeout=200_000)
            with pytest.raises(Conflict, match="already has a cell 'demo'"):
                play(url=words[-1], api_key="full")
            assert ([cell.id for cell in client.cells()], playing.poll()) == (["demo"], None)
        finally:
            playing.send_signal(signal.SIGTERM)
    assert list(client.cells()) == []


def test_each_troubled_user_has_a_cause_and_no_verdict_comes_early(client, page):
    demands = {IMSIS[0]: 1, IMSIS[1]: 1e6, MARKUP: 8000}
    ids, users = list(demands), [{"id": user, "demand_bps": demand} for user, demand in demands.items()]
    client.put_cell("a", CARRIER)
    cell = client.put_cell("b & <i>", CARRIER, users, **UNHURRIED)
    cell.slot(0, ids, sinr=[3, 3, 0])
    page.get_by_role("link", name="b & <i>").click()
    expect(states(page)).to_have_text(["not judged yet"] * 3)
    with flowing(lambda number: cell.slot(number, ids, sinr=[3, 3, 0]), first=1):
        expect(page.locator("#verdict")).to_have_text("1 of 2 cells in trouble, 1 without slots")
        expect(page.locator("#trouble")).to_contain_text("overloaded: 100% of its blocks are in use")
        causes = [re.compile("0% of its demand; mostly no signal$"), re.compile("the cell is full$"), "ok"]
        expect(states(page)).to_have_text(causes)
        expect(page.locator("#users a")).to_have_text(ids[::-1])
        expect(tips(page, "Outage, overall").last).to_contain_text("66.7%")
        link = page.locator("#users a").last
        assert link.evaluate("link => link.scrollWidth <= link.clientWidth && link.clientHeight < 25")

    page.locator("#cells a").first.focus()
    expect(page.locator(":focus")).to_contain_text(
        re.compile(r"no slot for \d+ s; before that, 2 of 3 users")
    )
    expect(page.locator("#notice")).to_contain_text(f"These figures are as of slot {cell.stats().slot}.")
    expect(page.locator("#verdict")).to_have_text("2 cells, 2 without slots")
    other = client.put_cell("a", CARRIER, users, **UNHURRIED)
    with flowing(lambda number: other.slot(number, ids, sinr=[3, 3, 0])):
        expect(page.locator("#cells a").first).to_contain_text("a2 of 3 users in outage")
    expect(page.locator(":focus")).to_contain_text("b & <i>")
    cell.delete()
    expect(page.locator("#gone")).to_have_text('There is no cell "b & <i>".')


def test_lateness_is_flagged_while_it_lasts_and_block_errors_by_the_users_own_target(client, page):
    flows = [{"id": "once", "delay_budget_s": 0.01}, {"id": MARKUP, "delay_budget_s": 0.01}]
    users = [{"id": "robot", "flows": flows}, {"id": "lax", "target_bler": 0.3}]
    users.append({"id": "strict", "target_bler": 0.01})
    cell, feedback = client.put_cell("c", NR, users, **FAIR), []
    for number in range(200):
        delays_s = [0.5 * (number < 20), 0.5 * (number == 199), 0, 0]
        fields = {"backlog_bytes": [50] * 4, "head_delay_s": delays_s, "feedback": feedback}
        reply = cell.slot(number, ["robot", "lax", "strict"], cqi=[12] * 3, **fields)
        failed = {"lax": number % 4 == 1, "strict": number % 10 == 1}
        feedback = [{"user": g.user, "slot": number, "ack": not failed.get(g.user)} for g in reply.grants]
    expect(page.locator("#subtitle")).to_contain_text("slot 199")
    expect(page.locator("#users a")).to_have_text(["robot", "once", MARKUP, "strict", "lax"])
    late, failing = re.compile("^500 ms behind; its grants"), re.compile("fail, against a target of 1%")
    expect(states(page)).to_have_text(["1 flow to watch", "ok now, but not earlier", late, failing, "ok"])


def test_skipped_slots_do_not_dilute_those_answered_late(client, page):
    cell = client.put_cell("c", CARRIER, [{"id": "a"}], slot_s=1e-9, **FAIR)
    with flowing(lambda number: cell.slot(2 * number, ["a"], sinr=[3])):
        expect(page.locator("#trouble")).to_have_text("100.0% of slots answered late.")
        expect(page.locator("#verdict")).to_have_text("1 cell, 1 to watch")
        expect(page.locator("figure b").last).to_have_text("100.0%")


def test_a_slice_under_its_minimum_either_wants_no_more_or_is_flagged(client, page):
    slices = [{"id": name, "min_share": 0.2} for name in (MARKUP, "capped", "deaf")]
    slices.append({"id": "greedy", "max_share": 0.3})
    ids = [each["id"] for each in slices]
    users = [{"id": name, "slice": name, "max_rate_bps": 1e6 if name == "capped" else None} for name in ids]
    cell = client.put_cell("c", NR, users, slices=slices, **FAIR | {"window_slots": 40})
    for number in range(90):
        cell.slot(number, ids, cqi=[12, 12, 0, 12], backlog_bytes=[20, 1e6, 1e6, 1e6])
    words = ["wants no more", "wants no more", "under its minimum, with data waiting", "held at its maximum"]
    shares = [f"{each.share:.1%}, {state}" for each, state in zip(cell.stats().slices, words, strict=True)]
    expect(page.locator("#slices .state")).to_have_text(shares)
    expect(page.locator("#slices .warn")).to_have_count(2)


def test_a_users_page_charts_what_it_was_granted_and_shows_a_gap_as_a_gap(client, page):
    user, flows = f"a/b?#{MARKUP}", [{"id": MARKUP, "demand_bps": 1e5}, {"id": "idle"}]
    cell = client.put_cell("c", NR, [{"id": "other"}, {"id": user, "flows": flows}], history_slots=20, **FAIR)

    def send(number, feedback=()):
        fields = {"cqi": [9, 0 if number == 5 else 12], "backlog_bytes": [500, 100 + number, 0]}
        return cell.slot(number, ["other", user], feedback=list(feedback), **fields)

    replies = [
        send(number, [{"user": user, "slot": 2, "ack": False}] * (number == 3)) for number in range(10)
    ]
    expect(page.locator("#owners-last")).to_have_text("slot 9")
    owner, box = replies[8].owner.tolist(), page.locator("#owners").bounding_box()
    y = box["height"] * (1 - (owner.index(1) + 0.5) / len(owner))
    page.locator("#owners").click(position={"x": 0.85 * box["width"], "y": y})
    expect(page.locator("#title")).to_have_text(f"c › {user}")
    page.reload()  # As whoever is sent the address.

    flow, idle, link = (page.locator("#user-charts section").nth(place) for place in range(3))
    rates = [
        0 if n in (2, 5) else (100 + n) * 8 / 0.5e-3 for n in range(10)
    ]  # A failed block, and no signal.
    shown = [f"Slot {n}: {f'{bps / 1e6:.3g} M' if bps else '0 k'}bit/s" for n, bps in enumerate(rates)]
    expect(tips(flow, "Rate against demand")).to_have_text(shown)
    expect(tips(flow, "Queue, at its longest").last).to_have_text("Slot 9: 109 B")
    expect(tips(flow, "What became of its slots").nth(5)).to_have_text("Slot 5: 1 no signal")
    expect(flow.locator(".why")).to_have_text(f"Slots 0 to 9: {cell.history(user).why[0].text}.")
    expect(idle).to_contain_text("nothing to send")
    expect(tips(link, "Block errors").nth(2)).to_have_text("Slot 2: 100%")
    mcs = next(grant.mcs for grant in replies[9].grants if grant.user == user)
    expect(tips(link, "MCS").last).to_have_text(f"Slot 9: {mcs}")

    page.context.set_offline(True)
    expect(page.locator("#history-fault")).to_contain_text("cannot be read")
    for number in range(10, 60):
        send(number)
    page.context.set_offline(False)
    read = [re.compile(f"^Slot {number}:") for number in (*range(10), *range(40, 60))]
    expect(tips(flow, "Rate against demand")).to_have_text(read)
    expect(link.locator(".gap")).to_have_count(3)

    page.get_by_label("Slots from").fill("55")
    page.get_by_label("to", exact=True).fill("99")
    page.get_by_role("button", name="Show").click()
    expect(page.locator("#history-note")).to_contain_text("holds only slots 40 to 59")
    expect(tips(flow, "Rate against demand")).to_have_count(5)
    page.get_by_role("link", name="Follow").click()
    cell.reset()
    send(0)
    expect(tips(flow, "Rate against demand")).to_have_count(1)
    visit(page, cell="c", user=user, flow="none")
    expect(page.locator("#gone")).to_have_text('The user has no flow "none".')
    visit(page, cell="c", user=MARKUP)
    expect(page.locator("#gone")).to_have_text(f'The cell has no user "{MARKUP}".')


def test_200_cells_and_1000_users_fit_a_phone_and_only_the_chosen_cell_is_read_in_full(client, page):
    page.set_viewport_size({"width": 375, "height": 700})
    ids = [f"ue-{number}" for number in range(1000)]
    visit(page, cell="zone")
    for number in range(199):
        client.put_cell(f"cell-{number}", CARRIER)
    cell = client.put_cell("zone", NR, [{"id": user, "demand_bps": 1000} for user in ids], window_slots=4)
    for number in (0, 1, 30, 60):  # It takes this long to give up on a silent user.
        cell.slot(number, ids, cqi=np.append(np.full(999, 9), 0))
    page.reload()

    expect(page.locator("#cells li")).to_have_count(200)
    expect(page.locator("#cells li").first).to_contain_text("zone")
    expect(page.locator("#users tr")).to_have_count(12)
    assert page.evaluate("[...document.querySelectorAll('html, main')].every(e => e.scrollWidth <= 375)")
    page.get_by_label("Find a user").fill("ue-99")
    expect(page.locator("#users a").first).to_have_text("ue-99")
    expect(page.locator("#users tr", has_text="ue-999")).to_contain_text(
        "parked: its channel carries nothing"
    )
    for box, message in {"Find a user": "#no-users", "Find a cell": "#more-cells"}.items():
        page.get_by_label(box).fill("nobody")
        expect(page.locator(message)).to_contain_text('matches "nobody"')
    page.get_by_label("Find a user").fill("")
    page.get_by_role("button", name="Show all 1,000").click()
    expect(page.locator("#users tr")).to_have_count(1000)
    assert not [url for url in page.asked if "/cells/cell-" in url]


def test_a_frozen_service_is_stale_and_after_a_restart_its_cells_are_unknown(client, page, service):
    cell = client.put_cell("c", CARRIER, [{"id": "a", "demand_bps": 1}], **UNHURRIED)
    with flowing(lambda number: cell.slot(number, ["a"], sinr=[3])):
        expect(states(page)).to_have_text(["ok"])
        expect(page.locator("#verdict")).to_have_text("No trouble in 1 cell")
        with frozen(service.process.pid):
            expect(page.locator("#status")).to_contain_text("Stale for", timeout=15_000)
            expect(page.locator("#notice")).to_contain_text("old: the service does not answer")
            expect(page.locator("#verdict")).to_have_text("1 cell, 1 unknown")
    service.restart()
    expect(page.locator("#cells")).to_have_text("cunknown: not loaded")
    expect(page.locator("#notice")).to_contain_text("from the cell's last checkpoint")
    expect(page.locator("#verdict")).to_have_text("1 cell, 1 unknown")


def test_the_overview_needs_a_key_and_agrees_with_the_statistics(client, service):
    users = [{"id": "a", "demand_bps": 1e9, "delay_budget_s": 0.01}, {"id": "b", "demand_bps": 1}]
    cell = client.put_cell("c", CARRIER, users, **FAIR)
    for number in range(5):
        cell.slot(number, ["a", "b"], sinr=[3, 3], backlog_bytes=[1e9, 1], head_delay_s=[number * 0.004, 0])
    with httpx.Client(base_url=service.url, trust_env=False) as http:
        assert {http.get(path).status_code for path in ("/v1/dashboard", "/v1/cells/c/dashboard")} == {401}
        assert http.get("/dashboard/index.html").json()["code"] == "not_found"
        (line,) = http.get("/v1/dashboard", headers={"X-API-Key": "read"}).json()["held"]
    stats = cell.stats()
    assert line["outages"] / line["judged"] == stats.outage > 0
    assert line["late"] / line["timed"] == stats.late_share > 0
    assert (line["in_outage"], line["late_now"]) == (sum(user.in_outage for user in stats.users), 1)
    assert [user.delay_budget_s for user in stats.users] == [0.01, None]
