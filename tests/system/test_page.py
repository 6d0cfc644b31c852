"""The status page in real Chromium."""

import signal

import pytest

from groundstation.protocol import kiss
from tests.support.programs import GROUNDSTATION, eventually, free_port
from tests.support.station_file import write_station


@pytest.mark.long
def test_the_page_follows_a_pass_on_a_wall_and_a_phone_and_says_when_it_loses_the_daemon(lab, tmp_path, browse):
    port = free_port()
    options = ("--http-port", port, "--mqtt-port", 0, "--speed", 8, "--fault", "open:lna_2")
    demo = lab.run(*GROUNDSTATION, "demo", "--state-dir", tmp_path / "demo", *options)
    wall = browse(port, scheme="dark")
    eventually(lambda: "LOS in" in wall.inner_text("#countdown"))
    eventually(lambda: "✓ confirmed" in wall.inner_text("#commands"))
    eventually(
        lambda: wall.locator(".part.lit").all_text_contents() == ["LNA-2", "OSC-2", "DCS-B", "HPA-1", "OSC-1", "DCS-A"]
    )
    assert "SIMULATION" in wall.inner_text("header")
    assert ("°C" in wall.inner_text("#temperatures"), "▲ open" in wall.inner_text("#temperatures")) == (True, True)
    assert "the sensor lna_2 is open" in wall.inner_text("#alarms")
    assert wall.locator("#antenna-mark, #satellite-mark").count() == 2
    place = wall.get_attribute("#satellite-mark", "cx")
    eventually(lambda: wall.get_attribute("#satellite-mark", "cx") != place)
    assert wall.locator("button:visible, input:visible, form:visible").count() == 0

    phone = browse(port, width=360)
    eventually(lambda: "°C" in phone.inner_text("#temperatures"))
    assert phone.evaluate("document.documentElement.scrollWidth") <= 360
    colour = "getComputedStyle(document.body).backgroundColor"
    assert phone.evaluate(colour) != wall.evaluate(colour)

    assert not wall.is_visible("#lost")
    demo.process.send_signal(signal.SIGSTOP)
    eventually(lambda: wall.is_visible("#lost"))
    assert "No answer from the daemon" in wall.inner_text("#lost")
    demo.process.send_signal(signal.SIGCONT)
    eventually(lambda: not wall.is_visible("#lost"))


def test_markup_in_a_callsign_or_a_name_stays_text(lab, tmp_path, browse):
    port, tnc, name = free_port(), lab.tnc(), "<img src=x onerror=alert(1)>"
    satellites = [{"mission": "quetzal1", "name": name}, {"mission": "pansat", "name": "<u>"}]
    lab.daemon(
        write_station(
            tmp_path,
            station={"name": name},
            satellites=satellites,
            tnc=tnc.section,
            http={"listen": f"127.0.0.1:{port}"},
        )
    )
    tnc.accept().sendall(kiss.encode(bytes(c << 1 for c in b"CQ    0<b>X<i") + b"\x61\x03\xf0"))
    page = browse(port)
    eventually(lambda: page.inner_text("#heard") == "Last heard: <b>X<i")
    page.get_by_role("link", name=name).click()
    eventually(lambda: page.inner_text("#satellite") == f"{name} · no elements")
    assert page.locator("img, b, u, i").count() == 0
    assert not page.is_visible("#lost")
