"""A request that is repeated under its id does nothing new: from the CLI, from Python and from the console."""

import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from groundstation import api
from groundstation.messages import requests
from groundstation.scripting import client
from tests.support.programs import GROUNDSTATION, eventually
from tests.support.station_file import write_elements, write_station
from tests.system.test_console import keep_picture, start_console

pytestmark = pytest.mark.long


@pytest.fixture
def daemon(lab, tmp_path):
    write_elements(tmp_path / "e.json")
    path = write_station(tmp_path, satellites=[{"mission": "pansat", "elements": "e.json"}], tnc=lab.tnc().section)
    daemon = lab.daemon(path)
    daemon.path, daemon.station = path, api.connect(path)
    return daemon


def stages(daemon):
    return [each.stage for each in daemon.station.commands()]


def test_from_the_command_line_also_after_a_restart(daemon, cli):
    def run(*arguments):
        return cli("--config", daemon.path, *arguments)

    send = ("rf", "power", 30, "--request-id", "tonight", "--json")
    mail = ("--request-id=letter", "mail", "send", "W6ABC", "--text", "Hello", "--json")
    assert [run(*each).json["id"] for each in (send, mail, send, mail)] == [1] * 4
    assert run("arm", "--request-id", "arming").code == 0
    daemon.stop(signal.SIGKILL)
    daemon.start()
    again = run(*send)
    assert (again.json["id"], "had been done already" in again.err) == (1, True)
    assert (run("arm", "--request-id", "arming").code, daemon.station.status().armed) == (1, False)
    assert "used for something else" in run("rf", "power", 31, "--request-id", "tonight").err
    assert (stages(daemon), len(daemon.station.mail())) == (["waiting"], 1)


def test_from_python_at_the_same_moment_and_after_a_refusal(daemon):
    with pytest.raises(api.StationError, match="outside its range"):
        daemon.station.once("a").queue("set_power", dbm=99)
    with ThreadPoolExecutor(8) as threads:
        records = threads.map(lambda _: daemon.station.once("a").queue("set_power", dbm=30), range(8))
        assert {each.id for each in records} == {1}
    assert [daemon.station.once("b").cancel(1).stage for _ in range(2)] == ["cancelled"] * 2
    assert daemon.station.once("a").queue("set_power", dbm=30).stage == "cancelled"
    assert daemon.station.queue("set_power", dbm=30).id == 2


def test_a_reply_that_is_lost_is_asked_for_again_by_itself(daemon, monkeypatch):
    def lose_the_reply(connection, fields):
        monkeypatch.undo()
        client._send(connection, fields)
        raise client.NoAnswer

    monkeypatch.setattr(client, "_send", lose_the_reply)
    assert [each.id for each in client.ask(daemon.path, requests.Submit([("status", {})]))] == [1]
    assert stages(daemon) == ["waiting"]


def test_one_in_whose_middle_the_daemon_stopped_is_not_done_again(daemon):
    daemon.station.once("a").queue("status")
    daemon.stop()
    with closing(sqlite3.connect(daemon.path.parent / "state/archive.sqlite")) as database, database:
        database.execute("UPDATE requests SET reply = NULL")
    daemon.start()
    with pytest.raises(api.StationError, match="stopped in the middle"):
        daemon.station.once("a").queue("status")
    assert stages(daemon) == ["waiting"]


def double_click(page, button, gap_ms):
    """Two separate clicks on one spot, whatever is there by the second."""
    page.wait_for_timeout(1100)
    button.scroll_into_view_if_needed()
    box = button.bounding_box()
    for wait_ms in (gap_ms, 1100):
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        page.wait_for_timeout(wait_ms)


def test_in_the_console_a_double_click_is_one_request_and_all_that_waits_is_shown(lab, daemon, browse):
    port, link = start_console(lab, [*GROUNDSTATION, "--config", daemon.path])
    page = browse(port, path=link)
    page.select_option("#command", "set_power")
    send, cancels = page.locator("#command-form button").first, page.locator("#to-do button:has-text('Cancel')")
    page.fill("#arguments input", "30")
    for gap_ms in (150, 250):
        double_click(page, send, gap_ms)
    for _ in range(2):
        page.press("#arguments input", "Enter")
        page.wait_for_timeout(200)
    eventually(lambda: stages(daemon) == ["waiting"] * 3)

    page.fill("#arguments input", "31")
    page.route("**/act", lambda route: (route.fetch(), route.abort()), times=1)
    send.click()
    eventually(lambda: "No answer came" in page.inner_text("#outcome"))
    page.wait_for_timeout(1500)
    send.click()
    eventually(lambda: "Command 4, set_power" in page.inner_text("#outcome"))

    for _ in range(8):
        daemon.station.queue("status")
    eventually(lambda: cancels.count() == 12)
    assert "and 7 more waiting" in daemon.cli("status").stdout
    keep_picture(page, "console-waiting")
    for gap_ms in (150, 200, 250):
        double_click(page, cancels.first, gap_ms)
    assert stages(daemon) == ["cancelled"] * 3 + ["waiting"] * 9

    for check in ("horizon", "elements"):
        daemon.cli("waive", check)
    acknowledges = page.locator("#to-do button:has-text('Acknowledge')")
    eventually(lambda: acknowledges.count() == 2)
    double_click(page, acknowledges.first, 200)
    assert len(daemon.station.status().alarms) == 1
