"""The MQTT connection, against Mosquitto and against peers that misbehave."""

import asyncio
import gc
import inspect
import os
import random
import signal
import socket
import subprocess
import sys
import threading
from contextlib import nullcontext, suppress

import aiomqtt
import pytest

from groundstation.devices import broker
from groundstation.devices.link import Denied, LinkError
from groundstation.messages.published import Message
from groundstation.settings.load import load_settings
from groundstation.settings.sections import MqttSection
from tests.support.peers import serving, soon
from tests.support.programs import free_port, need
from tests.support.station_file import write_station

ACCEPTED = {5: b"\x20\x03\x00\x00\x00", 4: b"\x20\x02\x00\x00"}
WILL, HELLO = Message("groundstation/nps/status", '"will"'), Message("groundstation/nps/status", '"hello"')


@pytest.fixture
async def connect(tmp_path, caplog):
    """Gives a way to connect, and afterwards checks that nothing was logged."""
    settings = load_settings(write_station(tmp_path))

    def connect(url, **section):
        return broker.connect(settings, MqttSection(url=url.replace("tcp:", "mqtt:"), **section), "test", WILL)

    yield connect
    gc.collect()
    assert [record.getMessage() for record in caplog.get_records("call") + caplog.records] == []


def in_use():
    return len(os.listdir("/dev/fd")), len(asyncio.all_tasks())


async def released(before):
    await soon(lambda: all(now <= then for now, then in zip(in_use(), before, strict=True)))


async def version_asked(reader):
    return (await reader.read(999)).partition(b"MQTT")[2][0]


async def test_the_private_names_that_we_use_are_still_in_aiomqtt():
    client = aiomqtt.Client("127.0.0.1")
    assert client._client.on_publish == client._on_publish
    assert list(inspect.signature(client._on_publish).parameters)[3] == "reason_code"


@pytest.mark.parametrize("command", ["--help", "status"])
def test_everyday_commands_do_not_load_aiomqtt_or_icalendar(tmp_path, command):
    arguments = ["-X", "importtime", "-m", "groundstation", "--config", write_station(tmp_path), command]
    imports = subprocess.run([sys.executable, *arguments], capture_output=True, text=True).stderr
    assert ("typer" in imports, "aiomqtt" in imports, "icalendar" in imports) == (True, False, False)


@pytest.mark.parametrize("error", [None, ValueError, asyncio.CancelledError])
async def test_the_will_is_published_only_after_an_error(lab, connect, error):
    mosquitto = lab.mosquitto()
    viewer = lab.subscriber(mosquitto.port)
    with pytest.raises(error) if error else nullcontext():
        async with connect(**mosquitto.section):
            if error:
                raise error
    await asyncio.sleep(0.1)
    async with connect(**mosquitto.section) as client:
        await client.publish(HELLO)
    await soon(lambda: "hello" in viewer.on("nps/status"))
    assert viewer.on("nps/status") == (["will", "hello"] if error else ["hello"])


async def test_each_message_gets_its_own_verdict_and_a_large_one_arrives_whole(lab, connect):
    mosquitto, large = lab.mosquitto(), HELLO._replace(payload=f'"{"x" * 8_000_000}"')
    viewer = lab.subscriber(mosquitto.port)
    async with connect(**mosquitto.section) as client:
        messages = [HELLO, Message("groundstation/other/status", "1"), large]
        verdicts = await asyncio.gather(*map(client.publish, messages), return_exceptions=True)
    assert [type(each) for each in verdicts] == [type(None), Denied, type(None)]
    await soon(lambda: [len(each) for each in viewer.on("nps/status")] == [5, 8_000_000])


async def test_a_refused_login_is_denied_and_a_closed_port_is_not(lab, connect):
    section, before = lab.mosquitto().section, in_use()
    for _ in range(20):
        with pytest.raises(Denied, match=r"refuses our login \(Not authorized\)"):
            await connect(**section | {"password": "wrong"}).__aenter__()
    with pytest.raises(ConnectionRefusedError):
        await connect(f"mqtt://127.0.0.1:{free_port()}").__aenter__()
    await released(before)


async def test_a_client_certificate_is_presented_and_the_will_works_over_tls(lab, connect, tmp_path):
    crt, key, port = tmp_path / "both.crt", tmp_path / "both.pem", free_port()
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", crt]
    subprocess.run([need("openssl"), *request.split(), *files], check=True, capture_output=True)
    mosquitto = lab.mosquitto(
        f"user {subprocess.getoutput('id -un')}\nlistener {port} 127.0.0.1\n"
        f"cafile {crt}\ncertfile {crt}\nkeyfile {key}\nrequire_certificate true\n"
    )
    viewer = lab.subscriber(mosquitto.port)
    section, before = mosquitto.section | {"url": f"mqtts://127.0.0.1:{port}", "ca_file": str(crt)}, in_use()
    with pytest.raises((LinkError, OSError)):
        await connect(**section).__aenter__()
    with suppress(ValueError):
        async with connect(**section, cert_file=str(crt), key_file=str(key)) as client:
            await client.publish(HELLO)
            raise ValueError
    await soon(lambda: viewer.on("nps/status") == ["hello", "will"])
    await released(before)


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b"", None], ids=["refuses", "hangs up", "is silent"])
async def test_a_broker_that_does_not_know_mqtt_5_is_asked_again_in_3(connect, monkeypatch, answer):
    async def peer(reader, writer):
        if await version_asked(reader) == 4:
            writer.write(ACCEPTED[4])
        elif answer is not None:
            return writer.write(answer)
        await reader.read()

    monkeypatch.setattr(broker, "TIMEOUT_S", 0.5 if answer is None else 60)
    async with asyncio.timeout(20), serving(peer) as url, connect(url) as client:
        assert not client.gives_reasons


@pytest.mark.parametrize("after_login", [False, True])
async def test_junk_is_a_link_error_and_leaves_nothing_behind(connect, monkeypatch, after_login):
    async def peer(reader, writer):
        with suppress(ConnectionError):
            version = await version_asked(reader)
            writer.write(ACCEPTED[version] + junk if after_login else junk)
            if number % 2:
                await reader.read()

    monkeypatch.setattr(broker, "TIMEOUT_S", 0.1)
    monkeypatch.setattr(broker, "_LAST_ANSWER_S", 0.01)
    known = [b"HTTP/1.1 400 Bad Request\r\n\r\n", b"SSH-2.0-x\r\n", b"\x20\x03\x00\x07\x00", b"\x30\x04\x00\x01#\x00"]
    async with serving(peer) as url:
        before = in_use()
        for number in range(24):
            junk = known[number // 2] if number < 8 else random.Random(number).randbytes(300)
            with pytest.raises((LinkError, TimeoutError) if after_login else LinkError):
                async with connect(url) as client:
                    await client.publish(HELLO)
        await released(before)


async def test_a_frozen_broker_times_out_and_a_dead_one_is_noticed_at_once(lab, connect, monkeypatch):
    mosquitto = lab.mosquitto()
    async with asyncio.timeout(20), connect(**mosquitto.section) as client:
        mosquitto.process.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(broker, "TIMEOUT_S", 0.1)
        with pytest.raises(TimeoutError):
            await client.publish(HELLO)
        monkeypatch.setattr(broker, "TIMEOUT_S", 60)
        asyncio.get_running_loop().call_later(0.05, mosquitto.process.kill)
        for error in await asyncio.gather(client.publish(HELLO), client.until_lost(), return_exceptions=True):
            assert "the connection to the broker was lost" in str(error)


async def test_cancelling_at_any_moment_works_and_leaves_nothing_behind(lab, connect):
    async def session():
        async with connect(**section) as client:
            while True:
                await client.publish(HELLO)

    section, before = lab.mosquitto().section, in_use()
    for turns in range(150):
        task = asyncio.create_task(session())
        for _ in range(turns):
            await asyncio.sleep(0 if turns % 2 else 1e-5)
        task.cancel()
        await asyncio.wait([task], timeout=5)
        assert task.cancelled()
    await released(before)


async def test_a_socket_that_opens_after_the_cancellation_is_closed_without_logging_in(connect, monkeypatch):
    async def peer(reader, _):
        received.append(await reader.read())

    def slowly(*arguments, **options):
        may_open.wait(20)
        return create_connection(*arguments, **options)

    received, may_open, create_connection = [], threading.Event(), socket.create_connection
    monkeypatch.setattr(socket, "create_connection", slowly)
    async with serving(peer) as url:
        before = in_use()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(connect(url).__aenter__(), 0.1)
        may_open.set()
        await soon(lambda: received == [b""])
        await released(before)
