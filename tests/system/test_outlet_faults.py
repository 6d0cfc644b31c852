"""An outlet that answers but does not take our data is a fault, and loses nothing."""

import asyncio
import base64
import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cramjam
import pytest

from groundstation.daemon.outlets.mqtt import run_embedded_broker
from groundstation.devices import probes
from groundstation.devices.link import Denied
from groundstation.devices.write_endpoint import _varint
from groundstation.protocol import ax25, kiss
from groundstation.settings.load import load_settings
from groundstation.settings.sections import MqttSection
from tests.support.peers import background, soon
from tests.support.programs import eventually, free_port, is_listening
from tests.support.scene import scene
from tests.support.station_file import write_station


def outlet_alarms(status):
    return [each["message"] for each in status["alarms"] if each["kind"] == "outlet" and each["is_present"]]


@pytest.mark.parametrize(
    "allowed", ["", pytest.param("user second\ntopic write groundstation/nps/status\n", marks=pytest.mark.long)]
)
def test_a_broker_that_denies_our_topics_is_a_fault_and_gets_everything_once_it_stops(lab, tmp_path, allowed):
    broker, tnc = lab.mosquitto(), lab.tnc()
    access_list = Path(broker.arguments[-1]).with_name("groundstation.acl")
    shipped = access_list.read_text()
    access_list.write_text(shipped + allowed)
    broker.process.send_signal(signal.SIGHUP)
    viewer = lab.subscriber(broker.port)
    path = write_station(tmp_path, mqtt=broker.section | {"username": "second"})
    [finding] = [each for each in lab.doctor(path) if each["check"] == "broker"]
    assert (finding["result"], "denies" in finding["detail"], "station's name" in finding["advice"]) == (
        "failed",
        True,
        True,
    )

    daemon = lab.daemon(write_station(tmp_path, tnc=tnc.section, mqtt=broker.section | {"username": "second"}))
    frames = [ax25.encode("CQ", "OTHER1", b"%d" % number) for number in range(20)]
    tnc.accept().sendall(b"".join(map(kiss.encode, frames)))
    eventually(lambda: len(daemon.json("frames", "list")) == 20 and outlet_alarms(daemon.json("status")))
    assert not daemon.json("status")["links"]["mqtt"]["up"]
    assert bool(viewer.on("nps/status")) == bool(allowed)

    access_list.write_text(shipped + "user second\ntopic write groundstation/nps/#\n")
    broker.process.send_signal(signal.SIGHUP)
    eventually(lambda: [bytes.fromhex(each["hex"]) for each in viewer.on("nps/unknown/frames")] == frames)
    daemon.wait_for_links()
    assert outlet_alarms(daemon.json("status")) == []


@pytest.mark.parametrize("drops", [False, True])
async def test_a_broker_of_mqtt_3_is_checked_by_listening_to_ourselves(tmp_path, monkeypatch, drops):
    from amqtt.broker import Broker

    if drops:
        monkeypatch.setattr(Broker, "_broadcast_message", lambda *_, **__: asyncio.sleep(0))
        monkeypatch.setattr(probes.broker, "_ECHO_S", 0.2)
    mqtt = MqttSection(url=f"mqtt://127.0.0.1:{(port := free_port())}")
    async with background(run_embedded_broker(mqtt)):
        await soon(lambda: is_listening(port))
        probe = probes.probe_broker(load_settings(write_station(tmp_path)), mqtt)
        if drops:
            with pytest.raises(Denied, match="does not pass on"):
                await probe
        else:
            assert await probe == ("accepts our login, and takes our messages", [])


class Endpoint(ThreadingHTTPServer):
    """A remote write receiver. `answer` gives the status and the text for each request's body."""

    def __init__(self, lab, answer):
        self.answer, self.taken, self.requests, endpoint = answer, b"", [], self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = bytes(cramjam.snappy.decompress_raw(self.rfile.read(int(self.headers["Content-Length"]))))
                endpoint.requests.append((time.monotonic(), self.headers))
                status, text = endpoint.answer(body)
                if status == 204:
                    endpoint.taken += body
                self.send_response(status)
                self.send_header("Retry-After", "1")
                self.end_headers()
                self.wfile.write(text)

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.section = {"remote_write_url": f"http://127.0.0.1:{self.server_port}/api/v1/write"}
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        lab.callback(self.server_close)
        lab.callback(self.shutdown)


def stamp(sample):
    return b"\x10" + _varint(round(sample.time * 1000))


async def records(s):
    await s.clock.sleep(600)
    await s.into_pass(settle_s=60)
    s.disarm()
    await s.clock.sleep(10)
    found = [each for each in s.archive.samples.added_after(0, 10_000) if each.record is not None]
    assert len(found) > 8
    return found


@pytest.mark.parametrize(
    "refusal",
    [
        lambda _: (400, b"Client sent an HTTP request to an HTTPS server."),
        lambda body: (400, b"no such tenant") if body else (204, b""),
        pytest.param(lambda _: (401, b""), marks=pytest.mark.long),
        pytest.param(lambda _: (200, b"<!DOCTYPE html><title>Log in</title>"), marks=pytest.mark.long),
        pytest.param(lambda _: (503, b"starting"), marks=pytest.mark.long),
    ],
)
async def test_an_endpoint_that_refuses_everything_is_a_fault_and_loses_nothing(lab, tmp_path, refusal):
    endpoint = Endpoint(lab, refusal)
    async with scene(tmp_path, prometheus=endpoint.section) as s:
        recorded = await records(s)
        await s.really_until(lambda: "outlet/prometheus" in s.alarms)
        assert not s.daemon.status().links["prometheus"].up
        endpoint.answer = lambda _: (204, b"")
        await s.really_until(lambda: all(stamp(each) in endpoint.taken for each in recorded), 60)
        await s.really_until(lambda: not s.alarms["outlet/prometheus"].is_present)
        assert s.daemon.refusals.count == 0


@pytest.mark.parametrize("status", [400, 409])
async def test_only_the_sample_that_is_refused_is_left_out(lab, tmp_path, status):
    endpoint = Endpoint(lab, lambda body: (429, b"slow down") if body else (204, b""))
    async with scene(tmp_path, prometheus=endpoint.section) as s:
        recorded = await records(s)
        await s.really_until(lambda: "429" in s.daemon.status().links["prometheus"].detail)
        old, asked = recorded.pop(3), len(endpoint.requests)
        endpoint.answer = lambda body: (status, b"too old") if stamp(old) in body else (204, b"")
        await s.really_until(lambda: all(stamp(each) in endpoint.taken for each in recorded))
        assert (s.daemon.refusals.count, stamp(old) in endpoint.taken) == (1, False)
        assert endpoint.requests[asked][0] - endpoint.requests[asked - 1][0] >= 1


@pytest.mark.parametrize(
    ("login", "header"),
    [
        ({"username": "123", "password_file": "secret"}, "Basic " + base64.b64encode(b"123:s3:cr et").decode()),
        ({"token_file": "secret"}, "Bearer s3:cr et"),
    ],
)
async def test_remote_write_logs_in_with_what_is_in_a_file(lab, tmp_path, login, header):
    endpoint = Endpoint(lab, lambda _: (204, b""))
    (tmp_path / "secret").write_bytes(b"s3:cr et\r\n")
    settings = load_settings(write_station(tmp_path, prometheus=endpoint.section | login))
    await probes.probe_prometheus(settings, settings.file.prometheus)
    assert [headers["Authorization"] for _, headers in endpoint.requests] == [header]
