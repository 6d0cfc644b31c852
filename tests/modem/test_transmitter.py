"""The transmitter and its watchdog, against the real rigctld."""

import os
import subprocess
import sys
import time

import pytest

from groundstation.modem.transmitter import Dropped, Transmitter
from groundstation.settings.modem import ModemSection
from tests.support.programs import eventually
from tests.support.ptt import Relay, is_keyed
from tests.support.signals import G3RUH, some_frames

[FRAME] = some_frames(1)


@pytest.fixture
def rigctld(lab):
    return lab.rigctld()


@pytest.fixture
def relay(lab, rigctld):
    lab.callback((relay := Relay(rigctld)).close)
    return relay


def transmitter(output, **more):
    return Transmitter(ModemSection(input="udp://127.0.0.1:1", output=str(output), tx_delay_ms=10, **more))


def watchdog(lab, relay):
    program = lab.run(
        *(sys.executable, "-m", "groundstation.modem.ptt_guard", relay.url, "on"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
    )
    for request in (b"check\n", b"key 30\n"):
        program.process.stdin.write(request)
        assert program.process.stdout.readline().startswith(b"[null")
    return program.process


def test_one_connection_is_held_and_the_kind_of_ptt_is_a_setting(tmp_path, relay):
    sender = transmitter(tmp_path / "out.s16", ptt_url=relay.url, ptt_kind="data")
    for _ in range(2):
        sender.send(G3RUH, FRAME, time.monotonic() + 60)
    assert [line for line in relay.lines if "set_ptt" in line] == ["set_ptt 3", "set_ptt 0"] * 2
    assert relay.connections == 1


def test_a_frame_that_is_late_is_dropped_whether_it_was_so_before_the_keying_or_after(tmp_path, rigctld, relay):
    sender = transmitter(tmp_path / "out.s16", ptt_url=relay.url)
    with pytest.raises(Dropped, match="soon enough"):
        sender.send(G3RUH, FRAME, time.monotonic() - 1)
    assert not any("set_ptt" in line for line in relay.lines)
    relay.delay_s = 0.6
    with pytest.raises(Dropped, match="soon enough"):
        sender.send(G3RUH, FRAME, time.monotonic() + 0.5)
    assert (is_keyed(rigctld), (tmp_path / "out.s16").exists()) == (False, False)


def test_it_knows_beforehand_that_a_pipe_has_no_reader_or_the_radio_no_ptt(lab, tmp_path):
    os.mkfifo(pipe := tmp_path / "up")
    sender = transmitter(pipe)
    assert "nothing reads it" in sender.state.problem
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    sender.check()
    assert sender.state.problem is None
    os.close(reader)
    with pytest.raises(Dropped, match="nothing reads it"):
        sender.send(G3RUH, FRAME, time.monotonic() + 60)
    url = f"tcp://127.0.0.1:{lab.rigctld('-P', 'NONE').port}"
    assert "cannot unkey" in transmitter(tmp_path / "out.s16", ptt_url=url).state.problem


@pytest.mark.parametrize("is_asked", [True, False])
def test_an_unkeying_that_fails_is_tried_again(lab, rigctld, relay, is_asked):
    process, relay.unkeyings_to_refuse = watchdog(lab, relay), 5
    assert is_keyed(rigctld)
    process.stdin.write(b"unkey\n") if is_asked else process.stdin.close()
    eventually(lambda: not is_keyed(rigctld), 15)
    assert relay.unkeyings_to_refuse == 0


def test_a_signal_does_not_interrupt_the_unkeying(lab, rigctld, relay):
    process, relay.delay_s, relay.unkeyings_to_refuse = watchdog(lab, relay), 0.5, 2
    process.stdin.close()
    for _ in range(3):
        time.sleep(0.3)
        process.terminate()
    assert (process.wait(20), is_keyed(rigctld)) == (0, False)
