"""Mail through the real daemon and the simulator's mailbox, over real passes."""

import asyncio
import json
import random
import subprocess

import pytest

from groundstation.api import StationError
from groundstation.messages.mail_requests import AddToMail, BeginMail, ChangeMail, ListTransfers
from groundstation.messages.procedures import BeginProcedure, SteerProcedure
from groundstation.mission.load import bundled_missions
from groundstation.protocol import ax25
from groundstation.protocol.pacsat.ftl0 import Ftl0Error, Ftl0Packet, Ftl0Type
from tests.support.mail import body_of, received, second_station, send
from tests.support.programs import GROUNDSTATION, free_port, http_get
from tests.support.scene import scene

BODY = random.Random(0).randbytes(500_000)


def state(s, item):
    return s.archive.mail.get(item.id).state


def on_board(s):
    return [body_of(each) for each in s.simulator.mailbox.files.values()]


def mail_frames(s):
    return [each for each in s.uplinks if ax25.decode(each.frame).destination != "PANSAT"]


async def test_a_pass_uploads_lists_and_fetches_and_every_outlet_shows_it(tmp_path):
    port = free_port()
    async with scene(tmp_path, has_mailbox=True, http={"listen": f"127.0.0.1:{port}"}) as s:

        async def cli(*words):
            async with s.frozen():
                command = [*GROUNDSTATION, "--config", s.path, *words]
                return await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, cwd=tmp_path)

        s.simulator.mailbox.post("AB1CD", "ALL", "bulletin", b"for all", s.clock.now())
        s.simulator.mailbox.post("AB1CD", "XX1X test1-7", "\x1b[2J" + "long" * 60, b"a\x1b[31mb\r\nc", s.clock.now())
        (tmp_path / "data.bin").write_bytes(BODY[:70_000])
        sent = json.loads((await cli("mail", "send", "ab1cd", "data.bin", "--json")).stdout)
        assert sent["state"] == "waiting" and sent["finishes"]
        await s.into_pass()
        await s.until(lambda: received(s), 300, 1)
        assert (on_board(s)[2:], received(s)) == ([BODY[:70_000]], [b"a\x1b[31mb\r\nc"])
        [ours] = s.archive.mail.unread()
        async with s.frozen():
            assert 'mail_unread{satellite="pansat",station="nps"} 1.0' in await asyncio.to_thread(
                http_get, f"http://127.0.0.1:{port}/metrics"
            )
        shown = (await cli("mail", "read", str(ours.id))).stdout + (await cli("mail", "list")).stdout
        assert "\x1b" not in shown and "a\\x1b[31mb\nc" in shown and "more are in the directory" in shown
        assert s.view.mail.unread == 0
        [bulletin] = [each for each in s.archive.mail.every() if each.title == "bulletin"]
        assert "mail get" in (await cli("mail", "save", str(bulletin.id))).stderr
        await s.ask(ChangeMail(bulletin.id, "get"))
        await s.until(lambda: state(s, bulletin) == "received", 60, 1)
        saved = json.loads((await cli("mail", "save", str(bulletin.id), "--json")).stdout)
        assert (tmp_path / saved["path"]).read_bytes() == b"for all"
        assert (await cli("mail", "save", str(bulletin.id))).returncode == 1
        told = [(each.id, each.state) for each in s.events if hasattr(each, "box")]
        assert (told.count((sent["id"], "sent")), told.count((ours.id, "received"))) == (1, 2), (
            "received, and then read"
        )
        moves = json.loads((await cli("report", "--json")).stdout)["mail"]
        assert (moves[0]["moved_bytes"], moves[0]["state"]) == (sent["size_bytes"], "sent")


async def test_disarmed_it_sends_nothing_but_keeps_what_it_overhears(tmp_path):
    async with scene(tmp_path, has_mailbox=True) as s, second_station(s, tmp_path / "b") as other:
        s.simulator.mailbox.post("AB1CD", "TEST2", "", BODY[:5000], s.clock.now())
        await send(s, "AB1CD", b"waits")
        await other.into_pass()
        await s.until(lambda: received(s) and received(other), 200, 1)
        assert received(s) == received(other) == [BODY[:5000]]
        assert {ax25.decode(each.frame).source for each in s.uplinks} == {"TEST2"}


@pytest.mark.long
async def test_it_falls_silent_on_disarming_and_at_los_and_goes_on_where_it_stopped(tmp_path):
    async with scene(tmp_path, has_mailbox=True) as s:
        item = await send(s, "AB1CD", BODY)
        [forecast] = await s.ask(ListTransfers())
        await s.into_pass(settle_s=60)
        s.disarm()
        disarmed = s.clock.now()
        await s.clock.sleep(30)
        assert max(each.time for each in s.uplinks) <= disarmed
        passes = []
        assert not s.parts.mail.connections._sessions
        while state(s, item) != "sent":
            assert len(passes) < 20
            await s.into_pass(settle_s=1)
            passes.append(s.tracked.contact.booking.aos)
            await s.past_los()
        assert "below the horizon" not in {each.fate for each in s.uplinks}
        assert on_board(s) == [BODY]
        assert sum(len(each.frame) for each in mail_frames(s)) < 1.15 * len(BODY)
        assert len(passes) > 1 and forecast.finishes == pytest.approx(passes[-1], abs=1)


async def test_commands_go_before_mail_and_rf_off_waits_only_for_the_burst(tmp_path):
    async with scene(tmp_path, has_mailbox=True) as s:
        await send(s, "AB1CD", BODY)
        await s.into_pass(settle_s=60)
        for name, arguments in (("set_power", {"dbm": 36}), ("transmitter_off", {})):
            count = len(mail_frames(s))
            await s.until(lambda count=count: len(mail_frames(s)) > count + 3)
            asked, ends_s = s.clock.now(), s.parts.channels.by_name["main"].on_air_until_s - s.clock.monotonic()
            assert (await s.command(name, **arguments)).outcome == "succeeded"
            later = [each for each in s.uplinks if each.time > asked]
            assert {ax25.decode(each.frame).destination for each in later} == {"PANSAT"}
        assert ends_s > 2 and later[0].time - asked <= ends_s + 0.01
        assert len(s.executed(0x20)) == 1


async def test_mail_keeps_out_of_the_way_while_a_command_is_tried_again(tmp_path):
    async with scene(tmp_path, has_mailbox=True) as s:
        await send(s, "AB1CD", BODY)
        await s.into_pass(settle_s=60)
        s.simulator.extra_loss, asked = 1.0, s.clock.now()
        await s.command("reset")
        later = [ax25.decode(each.frame).destination for each in s.uplinks if each.time > asked]
        assert (len(later) > 2, set(later)) == (True, {"PANSAT"})


async def test_a_large_upload_may_use_the_narrow_mode_and_leaves_it_again(tmp_path):
    async with scene(tmp_path, has_mailbox=True) as s:
        item = await send(s, "AB1CD", BODY, mode="narrow")
        await s.into_pass()
        await s.past_los()
        assert (state(s, item), on_board(s), s.craft.radio.mode) == ("sent", [BODY], 0)
        assert [each.payload for each in s.executed(0x13)] == [b"\x13\1", b"\x13\0"]


@pytest.mark.parametrize("forgets", [False, True])
async def test_a_lost_acceptance_does_not_post_it_twice(tmp_path, forgets):
    async with scene(tmp_path, has_mailbox=True) as s:
        server, take_packet = s.simulator.mailbox, s.simulator.mailbox._take_packet

        def unkind(*arguments):
            answer = take_packet(*arguments)
            if answer == Ftl0Packet(Ftl0Type.ERROR, bytes([Ftl0Error.ALREADY_COMPLETE])) and forgets:
                return Ftl0Packet(Ftl0Type.ERROR, bytes([Ftl0Error.NO_SUCH_FILE]))  # As pi_pacsat answers.
            return None if answer == Ftl0Packet(Ftl0Type.ACCEPTED) else answer

        server._take_packet, directory, server._directory = unkind, server._directory, lambda _: iter(())
        item = await send(s, "AB1CD", b"once")
        await s.into_pass()
        await s.past_los()
        assert state(s, item) == ("sending" if forgets else "sent")
        server._directory = directory
        await s.into_pass(settle_s=100)
        assert (state(s, item), on_board(s)) == ("sent", [b"once"])


async def test_a_full_mailbox_makes_a_file_wait_and_one_that_can_never_fit_is_refused(tmp_path):
    (tmp_path / "m.toml").write_text(bundled_missions()["pansat"].read_text().replace("4_194_304", "10_000"))
    async with scene(tmp_path, has_mailbox=True, satellites=[{"mission": "m.toml"}]) as s:
        with pytest.raises(StationError, match="no file of more than 10,000 bytes"):
            await send(s, "AB1CD", bytes(10_000))
        items = [await send(s, "AB1CD", bytes(size)) for size in (6000, 6000, 100)]
        await s.into_pass(settle_s=100)
        assert [state(s, each) for each in items] == ["sent", "waiting", "sent"]
        assert "no room" in s.archive.mail.get(items[1].id).detail


@pytest.mark.long
async def test_one_station_leaves_500_kb_for_another_through_loss_and_restarts(tmp_path):
    async with scene(tmp_path, has_mailbox=True, loss=0.2) as a, second_station(a, tmp_path / "b") as b:
        item, chance = await send(a, "TEST2", BODY, file_name="software.bin"), random.Random(1)
        for _ in range(20):
            await a.into_pass(settle_s=0)
            b.arm()
            for station in chance.sample([a, b], 2):
                await a.clock.sleep(chance.uniform(20, 80))
                await station.restart(after_s=3)
                station.arm()
            await a.past_los()
            if received(b):
                break
        assert (state(a, item), on_board(a), received(b)) == ("sent", [BODY], [BODY])


async def test_a_file_for_the_other_mode_follows_at_once(tmp_path):
    async with scene(tmp_path, has_mailbox=True) as s:
        await send(s, "AB1CD", b"first", mode="narrow")
        await s.into_pass(settle_s=0.1)
        await s.until(lambda: s.telemetry.link.mode.name == "narrow")
        second = await send(s, "AB1CD", b"second", mode="spread")
        await s.until(lambda: state(s, second) == "sent", 60)
        assert on_board(s) == [b"first", b"second"]


async def test_the_draft_of_a_stopped_procedure_never_reaches_the_outbox(tmp_path):
    async with scene(tmp_path, has_mailbox=True) as s:
        run = await s.ask(BeginProcedure("caf\udce9.py", "0"))
        draft = await s.ask(BeginMail(["AB1CD"], procedure=run.id))
        await s.ask(SteerProcedure("stop"))
        await s.clock.sleep(1)
        with pytest.raises(StationError):
            await s.ask(AddToMail(draft.id, "41", True))
        assert (s.archive.mail.in_state("waiting"), s.archive.procedures.get(run.id).state) == ([], "stopped")
