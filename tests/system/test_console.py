"""The history page and the console, in real Chromium."""

import json
import os
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from groundstation.protocol import kiss
from tests.support.programs import GROUNDSTATION, eventually, free_port, http_get
from tests.support.station_file import write_elements, write_station
from tests.support.users import OPERATORS, ROLES, User

MARKUP = "<img src=x onerror=document.title='hit'>"


def keep_picture(page, name):
    """For looking at."""
    if place := os.environ.get("SCREENSHOTS_TO"):
        page.screenshot(path=f"{place}/{name}.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def status_of(url, headers=(), body=None):
    request = urllib.request.Request(url, body and json.dumps(body).encode(), dict(headers))
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return reply.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def start_console(lab, command):
    console = lab.run(*command, "console", "--port", port := free_port(), "--json", port=port)
    return port, json.loads(eventually(lambda: console.output))["url"].partition(f":{port}/")[2]


@pytest.mark.long
def test_history_charts_any_value_and_shows_frames_passes_and_reports(lab, tmp_path, browse):
    port = free_port()
    options = ("--http-port", port, "--mqtt-port", 0, "--speed", 100, "--fault", "hot:HPA-1@40m+20m")
    lab.run(*GROUNDSTATION, "demo", "--state-dir", tmp_path / "demo", *options)
    now = browse(port)
    eventually(lambda: now.locator("#ground-track").count() and "confirmed" in now.inner_text("#commands"))
    assert (len(now.get_attribute(".land", "d")) > 20_000, now.is_visible("#arm-form")) == (True, False)
    # The demo hurries through the hours between passes, so only a time with a fixed end is sure to hold one.
    first = json.loads(http_get(f"http://127.0.0.1:{port}/history/passes.json?since=365d"))[-1]
    for name, width in (("wall", 2560), ("phone", 375)):
        page = browse(port, width, "dark" if name == "wall" else "light", f"history#since=6h&until={first['los']}")
        page.fill("#search", "hpa_1")
        page.check("#values label:has-text('hpa_1') input")
        eventually(lambda page=page: "hpa_1" in page.inner_text("#charts") and page.locator("#charts .pass").count())
        assert "critical" in page.inner_text("#charts")
        page.click("#frames summary:has-text('status')")
        assert "power_dbm" in page.inner_text("#frames details[open]")
        asked = []
        page.on("request", lambda request, asked=asked: asked.append(request.url))
        page.click("#flown button >> nth=-1")
        eventually(lambda page=page: "set_rx_path" in page.inner_text("#report"))
        eventually(lambda page=page: "pansat" in page.inner_text("#schedule"))
        # Opening a report asks for nothing else, so the frame that is being read stays open.
        assert [url for url in asked if "report.json" not in url] == []
        assert page.locator("#frames details[open]").count() == 1
        keep_picture(page, f"history-{name}")
    page.fill("#since", "yesterday-ish")
    page.press("#since", "Enter")
    eventually(lambda: "is not a time" in page.inner_text("#charts"))
    assert status_of(f"http://127.0.0.1:{port}/act", body={"action": "disarm"}) in (404, 405)


@pytest.mark.long
def test_the_console_arms_commands_approves_acknowledges_and_mails_as_its_operator(folder, lab, browse):
    write_elements(folder / "e.json")
    satellites, tnc_port = [{"mission": "pansat", "elements": "e.json"}], free_port()
    sections = {"tnc": {"url": f"tcp://127.0.0.1:{tnc_port}"}, "operators": ROLES | {"second_person": True}}
    path = write_station(folder, satellites=satellites, **sections)
    lab.simulator(path, tnc_port, "--fault", "open:lna_2")
    daemon, alice = lab.daemon(path), User(61_111, path, OPERATORS)
    port, link = start_console(lab, alice.command)
    page = browse(port, path=link)
    page.click("#arm-form button >> nth=0")
    eventually(lambda: f"ARMED by {alice.name}" in page.inner_text("header"))
    page.select_option("#command", "set_power")
    for given, said in (("99", "outside its range"), ("30", "set_power, is")):
        page.fill("#arguments input", given)
        page.click("#command-form button >> nth=0")
        eventually(lambda said=said: said in page.inner_text("#outcome"))
    eventually(lambda: "✓ confirmed" in page.inner_text("#commands"))
    page.select_option("#command", "reset")
    page.click("#command-form button >> nth=0")
    assert len(daemon.json("commands", "list")) == 1
    reset = daemon.json("commands", "send", "reset", "--yes")
    page.fill("#mail-to", "TEST1")
    page.fill("#mail-subject", MARKUP)
    page.fill("#mail-text", MARKUP)
    page.click("#mail-form button")
    page.click("#letters button:has-text('Read')", timeout=60_000)
    eventually(lambda: page.inner_text("#letter") == MARKUP)
    for width in (2560, 375):
        page.set_viewport_size({"width": width, "height": 1300 if width > 400 else 800})
        keep_picture(page, f"console-{width}")
    page.click("#to-do button:has-text('Approve')")
    page.click("#to-do button:has-text('Acknowledge')")
    eventually(lambda: daemon.json("commands", "show", reset["id"])["stage"] == "acknowledged")
    page.click("#disarm")
    eventually(lambda: not daemon.json("status")["armed"])
    asked = {each["action"] for each in daemon.json("audit") if each["operator"] == alice.name}
    assert (asked >= {"arm", "submit", "approve", "acknowledge", "mail_begin", "disarm"}, page.title()) == (
        True,
        "nps · groundstation",
    )
    page.click("text=History")
    eventually(lambda: page.locator("#charts svg").count())


@pytest.mark.long
def test_its_link_works_once_and_another_site_in_the_same_browser_gets_nowhere(lab, tmp_path, browse):
    tnc = lab.tnc()
    daemon = lab.daemon(path := write_station(tmp_path, tnc=tnc.section))
    tnc.accept().sendall(kiss.encode(bytes(c << 1 for c in b"CQ    0<b>x  ") + b"\x61\x03\xf0"))
    port, link = start_console(lab, [*GROUNDSTATION, "--config", path])
    url, page = f"http://127.0.0.1:{port}", browse(port, path=link)
    eventually(lambda: page.is_visible("#arm-form"))
    assert "token" not in page.url
    second = browse(port, path=link)
    eventually(lambda: "works once" in second.inner_text("#lost"))
    page.goto(f"{url}/history")
    page.check("#unknown")
    eventually(lambda: "<b>x" in page.inner_text("#frames"))

    arm, key = {"action": "arm", "minutes": 5}, {"X-Console-Key": page.evaluate("localStorage['X-Console-Key']")}
    assert [status_of(f"{url}/status.json", each) for each in ({}, key, key | {"Host": f"other.example:{port}"})] == [
        401,
        200,
        403,
    ]
    assert status_of(f"{url}/act", key | {"Origin": "http://127.0.0.1:1"}, arm) == 403
    assert status_of(f"{url}/act", key, {"action": "reload"}) == 400

    class OtherSite(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(f'<iframe src="{url}/"></iframe>'.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), OtherSite) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        other = page.context.new_page()
        other.goto(f"http://127.0.0.1:{server.server_port}/")
        server.shutdown()
    tries = """async ([url, body]) => Promise.all([
        fetch(url + '/act', {method: 'POST', mode: 'no-cors', credentials: 'include', body}),
        fetch(url + '/status.json', {credentials: 'include'})].map((each) => each.then((r) => r.ok, () => false)))"""
    assert other.evaluate(tries, [url, json.dumps(arm)]) == [False, False]
    assert other.frames[1].locator("#arm-form").count() == 0
    assert not daemon.json("status")["armed"]
