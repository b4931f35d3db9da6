import re
import shutil

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from slotwise_client import Client, local_server

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
MARKUP = "<img src=x onerror=\"document.title='hit'\">"
CARRIER = {"subcarriers": 16, "subcarrier_hz": 1000, "power_w": 1}
NR = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3}, "power_w": 40, "link": "mcs"}
PAINTED = (
    "canvas => canvas.getContext('2d').getImageData(0, 0, canvas.width, 1).data.some(value => value > 0)"
)

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def keyed():
    with local_server(api_key="full", read_key="read") as running:
        yield running


@pytest.fixture
def client(keyed):
    with Client(keyed.url, api_key="full") as connected:
        yield connected
        for cell in list(connected.cells()):
            connected.cell(cell.id).delete()


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def page(browser, keyed):
    """With the read-only key. It must raise no error, and ask nothing of any other host."""
    page, asked, errors = browser.new_page(), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(keyed.url)
    page.get_by_label("API key").fill("read")
    page.get_by_role("button", name="Use key").click()
    expect(page.locator("#empty")).to_be_visible()
    page.asked = asked
    yield page
    page.close()
    assert errors == []
    assert all(url.startswith((keyed.url, "data:")) for url in asked)


def test_trouble_comes_first_with_its_cause_and_no_verdict_comes_early(client, page, keyed):
    ids, sinr = ["good", MARKUP], np.array([3.0, 0.0])
    users = [{"id": user, "demand_bps": 8000} for user in ids]
    client.put_cell("a", CARRIER)
    cell = client.put_cell("b & <i>", CARRIER, users, policy="proportional_fair", window_slots=2)
    cell.slot(0, ids, sinr=sinr)
    page.get_by_role("link", name="b & <i>").click()
    expect(page.locator("#subtitle")).to_contain_text("slot 0")
    expect(page.locator("#outage b")).to_have_text("not yet")
    expect(page.locator("#users td[title=Outage]")).to_have_text(["not yet"] * 2)

    page.mouse.move(900, 5)
    for number in range(1, 4):
        cell.slot(number, ids, sinr=sinr)
    expect(page.locator("#latency")).to_contain_text("slots/s")
    expect(page.locator("#outage b")).to_have_text("50.0%")
    expect(page.locator("#verdict")).to_have_text("1 of 2 cells in trouble")
    expect(page.locator("#cells li").first).to_contain_text("b & <i>1 of 2 in outage")
    expect(page.locator("#users tr").first).to_contain_text(f"{MARKUP}in outage at 0% of its demand")
    expect(page.locator("#users tr").last).to_contain_text("32 kbit/s")
    assert page.locator("#outage path").get_attribute("d")
    assert page.locator("#owners").evaluate(PAINTED)
    assert page.title() == "Slotwise"

    cell.delete()
    expect(page.locator("#gone")).to_be_visible()
    expect(page.locator("#verdict")).to_have_text("No trouble in 1 cell")
    page.goto(f"{keyed.url}/docs")
    expect(page.get_by_text("/v1/allocate").first).to_be_visible()


def test_each_flow_has_a_row_with_its_own_trouble_and_bler_is_judged_by_the_users_target(client, page):
    flows = [{"id": MARKUP, "demand_bps": 1e5, "delay_budget_s": 0.01}, {"id": "data"}]
    users = [{"id": "lax", "target_bler": 0.3}, {"id": "strict", "target_bler": 0.01}]
    users.append({"id": "robot", "flows": flows})
    cell, feedback = client.put_cell("c", NR, users, policy="proportional_fair", window_slots=8), []
    for number in range(20):
        reply = cell.slot(
            number,
            ["lax", "strict", "robot"],
            cqi=[12] * 3,
            backlog_bytes=[50, 50, 10, 50],
            head_delay_s=[0, 0, 0.02, 0],
            discarded_bytes=[0, 0, 0, 0],
            feedback=feedback,
        )
        failed = {"lax": number % 4 == 1, "strict": number % 10 == 1}
        feedback = [{"user": g.user, "slot": number, "ack": not failed.get(g.user)} for g in reply.grants]
    rows = page.locator("#users tr")
    expect(page.locator("#subtitle")).to_contain_text("slot 19")
    expect(rows.locator("td:first-child")).to_have_text(["robot", MARKUP, "data", "strict", "lax"])
    states = ["1 flow in trouble", "in outage with late traffic; traffic late for 100.0% of the time", "ok"]
    states += [re.compile("of blocks fail, against a target of 1%"), "ok"]
    expect(rows.locator("td:nth-child(2)")).to_have_text(states)
    expect(page.locator(".flow [title=Rate]")).to_have_text(["160 kbit/s", "800 kbit/s"])

    cell.slot(20, ["robot"], cqi=[0], backlog_bytes=[0, 2500], discarded_bytes=[0, 1000])
    page.get_by_label("Find a user").fill("data")
    expect(rows).to_have_count(3)
    expect(rows.last).to_contain_text("50.0% of bytes discarded")
    expect(rows.last.locator("[title=Queue]")).to_have_text("2.5 kB")
    assert page.title() == "Slotwise"


def test_200_cells_and_500_users_fit_a_phone_and_only_the_chosen_cell_is_read_in_full(client, page):
    page.set_viewport_size({"width": 375, "height": 700})
    ids = [f"ue-{number}" for number in range(500)]
    users = [{"id": user, "demand_bps": 1000, "slice": "video", "delay_budget_s": 0.01} for user in ids]
    for number in range(199):
        client.put_cell(f"cell-{number}", CARRIER)
    cell = client.put_cell("zone", NR, users, window_slots=4, slices=[{"id": "video", "max_share": 0.5}])
    cqi = np.append(np.full(499, 9), 0)
    grant = cell.slot(0, ids, cqi=cqi).grants[0]
    cell.slot(1, ids, cqi=cqi, feedback=[{"user": grant.user, "slot": 0, "ack": False}])
    for number in (30, 60):  # It takes this long to give up on a silent user.
        cell.slot(number, ids, cqi=cqi)

    expect(page.locator("#cells li")).to_have_count(200)
    expect(page.locator("#cells li").first).to_contain_text("zone")
    page.locator("#cells a").first.click()
    expect(page.locator("#users tr")).to_have_count(12)
    expect(page.locator("#users tr").first).to_contain_text("parked: ")
    expect(page.locator("#slices")).to_contain_text(f"{cell.stats().slices[0].share:.1%} of 0–50%")
    expect(page.locator("#bler b")).to_have_text("100.0%")
    assert page.evaluate("[...document.querySelectorAll('html, main')].every(e => e.scrollWidth <= 375)")
    page.get_by_role("button", name="Show all 500").click()
    expect(page.locator("#users tr")).to_have_count(500)
    page.get_by_label("Find a user").fill("ue-499")
    expect(page.locator("#users tr")).to_contain_text("parked: no_signal")
    page.get_by_label("Find a user").fill(grant.user)
    mcs = next(user.mcs for user in cell.stats().users if user.id == grant.user)
    expect(page.locator(f"#users tr:has([title={grant.user}]) [title=MCS]")).to_have_text(str(mcs))
    page.get_by_label("Find a cell").fill("cell-19")
    expect(page.locator("#cells li")).to_have_count(10)
    assert len({url for url in page.asked if url.endswith("/stats")}) <= 2


def test_the_overview_needs_a_key_and_agrees_with_the_statistics(client, keyed):
    users = [{"id": "a", "demand_bps": 1e9, "delay_budget_s": 0.01}, {"id": "b", "demand_bps": 1}]
    cell = client.put_cell("c", CARRIER, users, policy="proportional_fair", window_slots=2)
    for number in range(5):
        cell.slot(number, ["a", "b"], sinr=[3, 3], backlog_bytes=[1e9, 1], head_delay_s=[number * 0.004, 0])
    with httpx.Client(base_url=keyed.url, trust_env=False) as http:
        assert http.get("/v1/dashboard").status_code == 401
        assert http.get("/dashboard/index.html").json()["code"] == "not_found"
        (line,) = http.get("/v1/dashboard", headers={"X-API-Key": "read"}).json()["held"]
    stats = cell.stats()
    assert line["outages"] / line["judged"] == stats.outage > 0
    assert line["late"] / line["timed"] == stats.late_share > 0
    assert (line["in_outage"], line["overdue"]) == (sum(user.in_outage for user in stats.users), 1)
