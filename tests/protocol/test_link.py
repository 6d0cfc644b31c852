"""Two connections on a simulated channel, and one against peers with the faults that other stacks are known for."""

import heapq
import itertools
import math
import random

import ax25 as pyham
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.protocol.link.connection import MAX_TRIES, Connected, Connection, Data, Ended, LinkPhase
from groundstation.protocol.link.frames import FrameKind as K
from groundstation.protocol.link.frames import LinkFrame, pack, unpack
from groundstation.protocol.link.terms import Terms, Timing

TIMING = Timing(9600, 9600, reply_s=1.0)


class Channel:
    """Frames keep their order, as on any radio channel, but may be lost, doubled, or held up along with all behind."""

    def __init__(self, versions=(True, True), *, seed=0, loss=0.0, doubling=0.0, delay_s=0.0):
        self.ends = [Connection(a, b, TIMING, may_extend=v) for (a, b), v in zip(("AB", "BA"), versions, strict=True)]
        self.got, self.events, self.sent = [b"", b""], [[], []], [[], []]
        self.now_s, self._free_s, self._flying, self._order = 0.0, [0.0, 0.0], [], itertools.count()
        self.chance, self.loss, self._doubling, self._delay_s = random.Random(seed), loss, doubling, delay_s

    def run(self, until=lambda: False, limit_s=5000):
        while not until() and self.now_s < limit_s:
            due_s = min([each.due_s for each in self.ends] + [each[0] for each in self._flying[:1]])
            if due_s == math.inf:
                return
            self.now_s = max(self.now_s + 1e-4, due_s)
            while self._flying and self._flying[0][0] <= self.now_s:
                _, _, side, frame = heapq.heappop(self._flying)
                self.ends[side].receive(frame, self.now_s)
            for side, end in enumerate(self.ends):
                self._transmit(side, end.burst(self.now_s))
                for event in end.take_events():
                    self.events[side].append(event)
                    self.got[side] += event.data if isinstance(event, Data) else b""

    def _transmit(self, side, frames):
        late_s = self._delay_s * (self.chance.random() < 0.2)
        self._free_s[side] = max(self._free_s[side], self.now_s + (0.2 + late_s) * bool(frames))
        for frame in frames:
            self.sent[side].append(unpack(frame, self.ends[side].terms.modulo))
            self._free_s[side] += TIMING.air_s(len(frame))
            for _ in range((self.chance.random() >= self.loss) + (self.chance.random() < self._doubling)):
                heapq.heappush(self._flying, (self._free_s[side], next(self._order), 1 - side, frame))


@given(
    st.tuples(st.booleans(), st.booleans()),
    st.integers(),
    st.sampled_from([0, 0.1, 0.2, 0.5]),
    st.sampled_from([0, 0.2]),
    st.sampled_from([0, 2, 6]),
    st.tuples(st.integers(0, 50_000), st.integers(0, 50_000)),
)
def test_bytes_come_in_order_and_once_or_the_link_says_that_it_failed(versions, seed, loss, doubling, delay_s, sizes):
    channel = Channel(versions, seed=seed, loss=loss, doubling=doubling, delay_s=delay_s)
    data = [channel.chance.randbytes(size) for size in sizes]
    for end, own in zip(channel.ends, data, strict=True):
        end.write(own)
    channel.ends[0].call()
    channel.run(
        lambda: channel.got == data[::-1] or any(each.phase is LinkPhase.ENDED for each in channel.ends), 50_000
    )
    for side in (0, 1):
        assert data[side].startswith(channel.got[1 - side])
        assert channel.ends[side].sending.acknowledged_bytes <= len(channel.got[1 - side])
    has_failed = any(isinstance(each, Ended) and each.problem for events in channel.events for each in events)
    assert channel.got == data[::-1] or (loss == 0.5 and has_failed), channel.events[0][-1:] + channel.events[1][-1:]


@pytest.mark.parametrize("versions", [(True, True), (True, False), (False, True)])
def test_it_agrees_on_a_version_sends_more_than_a_window_and_closes(versions):
    channel = Channel(versions)
    channel.ends[0].call()
    channel.ends[0].write(bytes(100_000))
    channel.run(lambda: channel.got[1])
    channel.ends[0].close()
    channel.run()
    assert (len(channel.got[1]), channel.events[0][-1], channel.events[1][-1]) == (100_000, Ended(None), Ended(None))
    assert channel.ends[0].terms == (Terms(128, 63, True) if all(versions) else Terms(8, 7, False))
    assert sum(each.kind is K.I for each in channel.sent[0] if each) == math.ceil(100_000 / 256)


@pytest.mark.parametrize(("is_extended", "most_repeats"), [(True, 1.2), (False, 1.7)])
def test_loss_brings_no_storm_and_progress_keeps_the_tries_from_creeping_up(is_extended, most_repeats):
    channel = Channel((is_extended, is_extended), loss=0.1)
    channel.ends[0].call()
    channel.ends[0].write(bytes(2000 * 256))
    channel.run(lambda: len(channel.got[1]) == 2000 * 256)
    assert len(channel.got[1]) == 2000 * 256
    assert sum(each.kind is K.I for each in channel.sent[0]) < 2000 * most_repeats
    assert sum(each.kind in (K.REJ, K.SREJ) for each in channel.sent[1]) < 400


@pytest.mark.parametrize("is_extended", [True, False])
@pytest.mark.parametrize("late_s", [1.0, 1.4, 3.0])
def test_an_answer_that_comes_late_does_not_double_every_burst_after_it(is_extended, late_s):
    channel = Channel((is_extended, is_extended))
    channel.ends[0].call()
    channel.ends[0].write(bytes(1000 * 256))
    channel.run(lambda: len(channel.got[1]) > 100 * 256)
    channel._free_s[1] = channel._free_s[0] + late_s
    channel.run(lambda: len(channel.got[1]) == 1000 * 256)
    assert len(channel.got[1]) == 1000 * 256
    assert sum(each.kind is K.I for each in channel.sent[0]) < 1070


def test_a_busy_receiver_loses_nothing_and_an_idle_link_notices_a_dead_peer():
    channel = Channel()
    channel.ends[0].call()
    channel.ends[0].write(bytes(5000))
    channel.ends[1].is_busy = True
    channel.run(limit_s=300)
    assert (channel.got[1], channel.ends[0].phase) == (b"", LinkPhase.CONNECTED)
    channel.ends[1].is_busy = False
    channel.run(limit_s=700)
    assert (len(channel.got[1]), channel.ends[0].phase) == (5000, LinkPhase.CONNECTED)
    channel.loss = 1
    channel.run()
    assert channel.events[0][-1] == Ended("B has stopped answering")


class Script:
    """A peer that says only what the test tells it to."""

    def __init__(self, **options):
        self.link, self.now_s = Connection("A", "B", TIMING, **options), 0.0

    def say(self, kind, is_command=False, flag=True, **more):
        self.link.receive(pack(LinkFrame(kind, is_command, flag, **more), "A", "B", self.link.terms.modulo), self.now_s)

    def listen(self):
        self.now_s = max(self.now_s, self.link.due_s)
        return [unpack(each, self.link.terms.modulo) for each in self.link.burst(self.now_s)]

    def kinds(self):
        return [each.kind for each in self.listen()]

    def connected(self, data=b""):
        self.link.call()
        self.listen()
        self.say(K.UA)
        self.link.write(data)
        return self


def test_an_unanswered_call_is_tried_a_fixed_number_of_times_and_a_cancelled_one_no_more():
    peer = Script(may_extend=False)
    peer.link.call()
    assert [peer.kinds() for _ in range(MAX_TRIES + 1)] == [[K.SABM]] * MAX_TRIES + [[]]
    assert peer.link.take_events() == [Ended("B does not answer")]
    peer = Script()
    peer.link.call()
    peer.listen()
    peer.link.close()
    assert (peer.link.due_s, peer.link.burst(1e6)) == (math.inf, [])


@pytest.mark.parametrize("answers", [[K.DM], [K.FRMR], [None] * 4, [K.UA, K.FRMR], [K.UA, K.DM], [K.UA] + [None] * 8])
def test_it_falls_back_to_2_0_however_the_peer_fails_at_2_2(answers):
    peer = Script()
    peer.link.call()
    peer.link.write(b"hello")
    for answer in answers:
        assert K.SABM not in peer.kinds()
        if answer:
            peer.say(answer)
    assert peer.kinds() == [K.SABM]
    peer.say(K.UA)
    assert peer.listen() == [LinkFrame(K.I, True, True, 0, 0, b"hello")]


def test_the_timer_waits_for_frames_that_are_still_in_the_tnc():
    peer = Script().connected(bytes(32 * 256))
    air_s = sum(TIMING.air_s(len(each)) for each in peer.link.burst(0.0))
    assert air_s > 7 and peer.link.due_s > air_s + TIMING.reply_s
    peer.link.note_on_air_until(air_s + 10)
    assert peer.link.due_s > air_s + 10 + TIMING.reply_s


def test_a_repeated_ua_call_or_login_is_no_news():
    peer = Script().connected()
    for _ in range(2):
        peer.say(K.UA)
        peer.say(K.I, True, info=b"login")
    assert peer.link.take_events() == [Connected(), Data(b"login")]
    server = Script()
    for _ in range(2):
        server.say(K.SABM, True)
        assert server.kinds() == [K.UA]
    assert server.link.take_events() == [Connected()]


def test_srej_names_just_the_missing_frames_and_only_those_go_again():
    peer = Script().connected(bytes(5 * 256))
    peer.listen()
    peer.say(K.SREJ, flag=False, next_number=3)
    peer.say(K.SREJ, next_number=1)
    assert [each.sent_number for each in peer.listen() if each.kind is K.I] == [1, 3]
    peer.say(K.RR, next_number=5)
    for number in (0, 2, 4):
        peer.say(K.I, True, number == 4, sent_number=number, next_number=5, info=b"x")
    assert [(each.kind, each.next_number, each.poll_final) for each in peer.listen()] == [
        (K.SREJ, 3, False),
        (K.SREJ, 1, True),
    ]


def test_our_frames_read_the_same_in_another_library():
    theirs = pyham.Frame.unpack(pack(LinkFrame(K.I, True, True, 5, 3, b"hi"), "AB1CD-2", "TEST1", 8))
    control = theirs.control
    assert (str(theirs.dst), control.send_seqno, control.recv_seqno, control.poll_final, theirs.data) == (
        "AB1CD-2",
        5,
        3,
        True,
        b"hi",
    )


@given(
    st.lists(
        st.tuples(st.booleans(), st.sampled_from(list(K)), st.integers(0, 7), st.binary(max_size=12))
        | st.binary(max_size=30)
    )
)
def test_no_run_of_frames_breaks_it(frames):
    peer = Script().connected(bytes(3000))
    for each in frames:
        if isinstance(each, bytes):
            peer.link.receive(bytes(14) + each, peer.now_s)
        else:
            peer.say(each[1], each[0], next_number=each[2], info=each[3] * (each[1] in (K.I, K.XID, K.SREJ)))
        assert peer.link.due_s == math.inf or all(peer.listen())
    assert peer.link.sending.acknowledged_bytes + peer.link.sending.waiting_bytes == 3000
