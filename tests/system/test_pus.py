"""The daemon, as a process, commands a satellite that someone else's library implements."""

import json
import threading
from contextlib import suppress

from spacepackets.ecss import PusTc

from groundstation.protocol import kiss
from tests.support.pus_satellite import APID, KEY, MISSION, PusSatellite
from tests.support.station_file import write_elements, write_station


def serve(connection, satellite):
    splitter = kiss.Splitter()
    with suppress(OSError):
        while data := connection.recv(4096):
            for frame in splitter.feed(data):
                connection.sendall(b"".join(map(kiss.encode, satellite.hear(frame.data))))


def test_service_1_reports_drive_the_stages(lab, tmp_path):
    (tmp_path / "pus.toml").write_text(MISSION)
    (tmp_path / "pus.key").write_text(KEY.hex())
    (tmp_path / "pus.key").chmod(0o600)
    write_elements(tmp_path / "elements.json")
    tnc, satellite = lab.tnc(), PusSatellite()
    daemon = lab.daemon(
        write_station(tmp_path, tnc=tnc.section, satellites=[{"mission": "pus.toml", "elements": "elements.json"}])
    )
    threading.Thread(target=serve, args=(tnc.accept(), satellite), daemon=True).start()
    daemon.cli("arm", "--minutes", 5)

    def send(*words):
        record = json.loads(daemon.cli("commands", "send", *words, "--wait", "--json", check=False).stdout)
        return [each["stage"] for each in record["history"] if each["stage"] not in ("queued", "waiting")], record[
            "detail"
        ]

    assert send("ping")[0] == send("heat", "celsius=21.5")[0] == ["sent", "acknowledged", "confirmed"]
    assert daemon.json("status")["satellites"][0]["telemetry"]["setpoint"]["value"] == 21.5
    stages, detail = send("unheard_of")
    assert (stages, "acceptance failed" in detail) == (["sent", "rejected"], True)
    stages, detail = send("deploy", "what=solar panel")
    assert (stages[-1], "failed on board" in detail, "2a" in detail) == ("rejected", True, True)
    assert send("note")[0] == ["sent", "acknowledged"]
    assert satellite.executed == [(17, 1), (8, 1), (17, 1)]
    assert satellite.heard[3] == PusTc(8, 2, apid=APID, app_data=b"\x0bsolar panel", seq_count=4)
    assert daemon.json("commands", "counter")["counter"] == 5
