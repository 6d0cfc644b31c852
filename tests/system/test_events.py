"""Events and stored telemetry through a real daemon, to Mosquitto, Prometheus, a script and the pages."""

import json
import signal
import time

import pytest

from groundstation import api
from groundstation.protocol import kiss
from tests.support.flight_software import CUBESAT, FRAMED, beacon, log, numbered, orbit, tm_frames
from tests.support.programs import GROUNDSTATION, eventually, free_port, http_get
from tests.support.station_file import write_station

MARKUP = "<img src=x onerror=alert(1)>"


def station(lab, mission=CUBESAT, **sections):
    (lab.folder / "m.toml").write_text(mission)
    tnc = lab.tnc()
    daemon = lab.daemon(write_station(lab.folder, satellites=[{"mission": "m.toml"}], tnc=tnc.section, **sections))
    tnc.accept()
    return daemon, tnc, lambda *frames: tnc.connection.sendall(b"".join(map(kiss.encode, frames)))


def test_they_reach_the_broker_and_prometheus_once_and_at_their_true_times(lab):
    broker, prometheus, port, now = lab.mosquitto(), lab.prometheus(), free_port(), int(time.time())
    viewer, outlets = lab.subscriber(broker.port), {"prometheus": {"remote_write_url": prometheus.write_url}}
    daemon, _, send = station(lab, mqtt=broker.section, http={"listen": f"127.0.0.1:{port}"}, **outlets)
    records = (now - 7200, 7900), (now - 7140, 6500)
    send(beacon(now, 8000), orbit(*records), orbit(records[1]), orbit((5, 7000)), log(now, 2, "overspeed"))
    [event] = eventually(lambda: viewer.on("+/cubesat/events"))
    assert (event["severity"], event["text"], event["time"]) == ("error", "wheel 2 overspeed", api.iso(now))
    assert [each["values"].get("vbat") for each in viewer.on("+/cubesat/telemetry")] == [8, None]
    assert [each["values"]["vbat"] for each in viewer.on("+/cubesat/history")] == [7.9, 6.5, 7]
    [series] = eventually(lambda: prometheus.query("groundstation_recorded_value[1d]"))
    assert (series["metric"]["sensor"], series["values"]) == ("vbat", [[now - 7200, "7.9"], [now - 7140, "6.5"]])
    metrics = http_get(f"http://127.0.0.1:{port}/metrics")
    assert 'groundstation_events_total{satellite="cubesat",severity="error",station="nps"} 1.0' in metrics
    assert 'sensor="vbat",station="nps",unit="V"} 8.0' in metrics
    assert daemon.cli("status").stdout.count("wheel 2 overspeed") == 2


def test_a_script_waits_for_an_event_and_another_program_follows_them(lab, tmp_path):
    daemon, _, send = station(lab)
    send(log(time.time(), 2, "before"))
    eventually(lambda: daemon.json("events"))
    follower = lab.run(
        *GROUNDSTATION, "--config", tmp_path / "station.toml", "events", "--follow", "--severity", "error", "--json"
    )
    eventually(lambda: "before" in follower.output)
    with api.connect(tmp_path / "station.toml") as script:
        now = time.time()
        send(log(now - 5000, 2, "long ago"), log(now, 0, "spinning"), log(now, 1, "slow"), log(now, 2, "stopped"))
        assert script.wait_for_event("log", severity="warning").text == "wheel 2 slow"
        assert script.wait_for_event(text="wheel").text == "wheel 2 stopped"
        with pytest.raises(api.TimedOut):
            script.wait_for_event(timeout_s=0.2)
        send(log(now - 4000, 0, "played back"))
        assert (script.wait_for_event(stored=True).time, len(script.events(since="2h"))) == (int(now) - 4000, 6)
        with pytest.raises(api.StationError, match="did you mean"):
            script.wait_for_event("lgo")
    eventually(lambda: "stopped" in follower.output)
    assert follower.stop(signal.SIGINT) == 0
    assert [each["text"][8:] for each in json.loads(follower.output)] == ["before", "long ago", "stopped"]


def test_an_events_text_stays_text_on_both_pages(lab, browse):
    port, now = free_port(), time.time()
    _, _, send = station(lab, http={"listen": f"127.0.0.1:{port}"})
    send(beacon(now, 8000), orbit((now - 3600, 6500)), log(now - 1, 1, MARKUP))
    page = browse(port)
    eventually(lambda: MARKUP in page.inner_text("#events") and MARKUP in page.inner_text("#alarms"))
    assert (page.locator("img").count(), page.get_by_title("at its terminals").inner_text()) == (0, "vbat")
    page.goto(f"http://127.0.0.1:{port}/history")
    eventually(lambda: MARKUP in page.inner_text("#events") and "at its terminals" in page.inner_text("#charts"))
    eventually(lambda: MARKUP in page.text_content("#frames") and "stored, " in page.text_content("#frames"))
    assert page.locator("img").count() == 0


def test_a_packet_is_joined_across_a_kill(lab):
    daemon, tnc, send = station(lab, FRAMED)
    frames, _ = tm_frames([numbered(1, 9), numbered(2, 200)], 50)
    send(*frames[:2])
    eventually(lambda: len(daemon.json("frames", "list")) == 2)
    daemon.stop(signal.SIGKILL)
    daemon.start()
    tnc.accept()
    send(*frames[2:])
    eventually(lambda: [each["value"] for each in daemon.json("telemetry")] == [1, 2])
    assert daemon.json("status")["satellites"][0]["gaps"] == 0
