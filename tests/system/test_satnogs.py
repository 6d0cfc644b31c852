"""Forwarding by SiDS, to a mock on loopback that reads the form as SatNOGS DB does."""

import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

import pytest

from groundstation.base.times import parse_time
from groundstation.protocol import ax25, kiss
from tests.support.programs import eventually, free_port
from tests.support.scene import scene
from tests.support.station_file import write_elements, write_station


class Database(ThreadingHTTPServer):
    def __init__(self, lab):
        self.is_away, self.asked, self.frames, database = False, 0, [], self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
                database.asked += 1
                is_valid = (
                    form.get("noradID")
                    and form["locator"] == "longLat"
                    and b"refused" not in bytes.fromhex(form["frame"])
                )
                status = 503 if database.is_away else 201 if is_valid else 400
                database.frames += [form] * (status == 201)
                self.send_response(status)
                self.end_headers()

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.section = {"url": f"http://127.0.0.1:{self.server_port}/api/telemetry/", "satellites": ["pansat"]}
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        lab.callback(self.server_close)
        lab.callback(self.shutdown)


def real_looking_elements(path):
    write_elements(path)
    path.write_text(path.read_text().replace("MADE UP", "PANSAT").replace(" (rehearsal)", ""))
    return [{"mission": "pansat", "elements": path.name}]


def test_our_own_frames_of_the_named_satellite_get_there_across_an_outage_and_a_kill(lab, tmp_path):
    database, tnc = Database(lab), lab.tnc()
    database.is_away = True
    daemon = lab.daemon(
        write_station(
            tmp_path, satellites=real_looking_elements(tmp_path / "e.json"), tnc=tnc.section, satnogs=database.section
        )
    )
    first, refused, foreign, last = (
        ax25.encode("CQ", source, text)
        for source, text in (("PANSAT", b"1"), ("PANSAT", b"refused"), ("OTHER1", b"3"), ("PANSAT", b"4"))
    )
    tnc.accept().sendall(b"".join(map(kiss.encode, (first, refused, foreign, last))))
    eventually(lambda: database.asked)
    daemon.stop(signal.SIGKILL)
    database.is_away = False
    daemon.start()
    eventually(lambda: len(database.frames) == 2)
    assert [bytes.fromhex(each["frame"]) for each in database.frames] == [first, last]
    form = database.frames[0]
    assert [form[key] for key in ("noradID", "source", "latitude", "longitude")] == [
        "25520",
        "TEST1",
        "36.5950N",
        "121.8750W",
    ]
    assert parse_time(form["timestamp"]) == parse_time(daemon.json("frames", "list")[0]["time"])


@pytest.mark.long
def test_the_simulators_frames_are_not_passed_on_even_on_a_real_orbit_in_real_time(lab, tmp_path):
    database, port = Database(lab), free_port()
    sections = {"tnc": {"url": f"tcp://127.0.0.1:{port}"}, "satnogs": database.section}
    path = write_station(tmp_path, satellites=real_looking_elements(tmp_path / "e.json"), **sections)
    lab.simulator(path, port)
    daemon = lab.daemon(path)
    daemon.cli("arm")
    eventually(lambda: len(daemon.json("frames", "list")) > 1)
    time.sleep(2)
    assert (daemon.json("status")["satellites"][0]["is_made_up_orbit"], database.asked) == (False, 0)


async def test_nor_are_those_of_a_fast_clock(lab, tmp_path):
    satellites = real_looking_elements(tmp_path / "e.json")
    async with scene(tmp_path, satellites=satellites, satnogs=Database(lab).section) as s:
        await s.into_pass(settle_s=0)
        s.parts.supervisor.links["tnc"].has_met_simulator = False
        await s.until(lambda: s.view.frames_received > 1)
        assert s.archive.to_forward.after(0, 9) == []
