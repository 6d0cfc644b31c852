"""One AX.25 connection, of version 2.0 or 2.2: frames and the time go in, and frames and events come out.

It does no I/O and reads no clock. Its driver gives it each frame from the peer with `receive`. From `due_s` on, and
when the channel is free, the driver asks for `burst` and transmits all of that at once. `take_events` says what has
happened. `TRANSITIONS` holds what each kind of frame does in each state.

    IDLE --call()--> CALLING --UA--> CONNECTED --close(), and all is acknowledged--> CLOSING --UA--> ENDED
      +----------SABM or SABME----------^  +--DISC, DM, or no answer--> ENDED

The channel is taken to be half duplex. So each burst of data ends with a poll, and no more data goes until the
answer, which says exactly what has come. One timer serves for the answer (T1) and for an idle link (T3). It runs from
the end of the burst on the air, and only `burst` acts on it: while the driver holds the link back, no try is used up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from groundstation.protocol.link.frames import FrameKind, LinkFrame, pack, unpack
from groundstation.protocol.link.terms import OFFERED, VERSION_2_0, VERSION_2_2, Terms, Timing
from groundstation.protocol.link.windows import ReceiveWindow, SendWindow

MAX_TRIES = 15
_TRIES_OF_2_2, _TRIES_OF_XID, _TRIES_TO_CLOSE = 4, 3, 4
_TRIES_BEFORE_DOUBTING_2_2 = 8
_IDLE_S = 120.0
_MAX_DEFERRAL_S = 12.0
_SUPERVISORY_BYTES, _OVERHEAD_BYTES = 16, 17


class LinkPhase(Enum):
    """The state of a connection."""

    IDLE = auto()
    CALLING = auto()
    CONNECTED = auto()
    CLOSING = auto()
    ENDED = auto()


@dataclass(frozen=True)
class Connected:
    """The link is up. This comes a second time only if the peer failed at 2.2 before anything had been exchanged."""


@dataclass(frozen=True)
class Data:
    """The next bytes from the peer, in order and once."""

    data: bytes


@dataclass(frozen=True)
class Ended:
    """The link is over, and nothing more will be sent but a last answer."""

    problem: str | None
    """What went wrong, or None if either side closed the link normally."""


LinkEvent = Connected | Data | Ended


class Connection:
    """The link between our callsign and one other."""

    def __init__(self, own: str, peer: str, timing: Timing, *, may_extend: bool = True) -> None:
        self.own, self.peer, self.timing = own, peer, timing
        self.phase, self.terms = LinkPhase.IDLE, VERSION_2_2 if may_extend else VERSION_2_0
        self.is_busy = False
        """Set by the driver while it has no room for more data."""
        self.sending, self._receiving = SendWindow(), ReceiveWindow()
        self._may_extend, self._is_caller = may_extend, False
        self._events: list[LinkEvent] = []
        self._answers: list[LinkFrame] = []
        self._wants_to_close = self._is_peer_busy = self._has_peer_spoken = False
        self._xid_tries = self._tries = self._stalls = 0
        # Our side of the exchange of polls.
        self._is_polling = self._has_resend_request = False
        self._timer_s = self._latest_timer_s = self._air_until_s = self._hold_until_s = -math.inf
        self._usual_reply_s: float | None = None
        # The peer's side.
        self._ack_due_s, self._is_final_pending = math.inf, False

    def call(self) -> None:
        """Start connecting to the peer."""
        self.phase, self._is_caller = LinkPhase.CALLING, True
        self._tries, self._timer_s = 0, -math.inf

    def write(self, data: bytes) -> None:
        """Queue data to send. Each write begins a new frame."""
        self.sending.add(data, self.terms.info_bytes)

    def close(self) -> None:
        """Disconnect once all that was written is acknowledged. A call that has not been answered stops at once."""
        self._wants_to_close = True
        if self.phase in (LinkPhase.IDLE, LinkPhase.CALLING):
            self.abort(None)

    def abort(self, problem: str | None) -> None:
        """End the connection at once, without telling the peer."""
        self._answers.clear()
        self._end(problem)

    def take_events(self) -> list[LinkEvent]:
        """Return and clear the events since the last time."""
        events, self._events = self._events, []
        return events

    def receive(self, data: bytes, now_s: float) -> None:
        """Handle a whole frame from the peer to us. One that means nothing in this state is ignored."""
        frame = unpack(data, self.terms.modulo)
        if frame and (transition := TRANSITIONS[self.phase].get(frame.kind)):
            transition(self, frame, now_s)

    def note_carrier(self, now_s: float) -> None:
        """Extend the timer because another station has the channel, so the peer's answer may be waiting its turn."""
        self._timer_s = max(self._timer_s, min(now_s + self._t1_s(), self._latest_timer_s))

    def note_on_air_until(self, ends_s: float) -> None:
        """Extend the timer because the burst will end later than if it had begun at once."""
        late_s = max(ends_s - self._air_until_s, 0.0)
        self._air_until_s += late_s
        self._timer_s, self._latest_timer_s = self._timer_s + late_s, self._latest_timer_s + late_s

    @property
    def due_s(self) -> float:
        """The time from which `burst` has something to do."""
        if self._answers:
            return -math.inf
        if self.phase is not LinkPhase.CONNECTED:
            return self._timer_s if self.phase in (LinkPhase.CALLING, LinkPhase.CLOSING) else math.inf
        has_work = not self._is_polling and (self._has_data or self._is_ready_to_close)
        return min(self._ack_due_s, max(self._hold_until_s, -math.inf if has_work else self._timer_s))

    def burst(self, now_s: float) -> list[bytes]:
        """Return the frames to transmit now, and act on the timer if it has expired."""
        if now_s < self.due_s:
            return []
        frames, self._answers = self._answers, []
        if self.phase is LinkPhase.CONNECTED:
            frames += self._while_connected(now_s)
        if self.phase in (LinkPhase.CALLING, LinkPhase.CLOSING) and now_s >= self._timer_s:
            frames += self._retry()
        packed = [pack(each, self.peer, self.own, self.terms.modulo) for each in frames]
        self._air_until_s = max(self._air_until_s, now_s) + sum(self.timing.air_s(len(each)) for each in packed)
        if any(each.is_command and each.poll_final and each.kind is not FrameKind.XID for each in frames):
            self._timer_s = self._air_until_s + self._t1_s()
            self._latest_timer_s = self._timer_s + _MAX_DEFERRAL_S
        return packed

    # What to send.

    @property
    def _has_data(self) -> bool:
        return not self._is_peer_busy and self.sending.peek(self.terms.window) is not None

    @property
    def _is_ready_to_close(self) -> bool:
        return self._wants_to_close and not self.sending.waiting_bytes

    @property
    def _is_unused(self) -> bool:
        """Whether no data has yet been acknowledged or received."""
        return not (self.sending.acknowledged or self._receiving.expected)

    def _t1_s(self) -> float:
        """Return T1, which adapts to the peer's reply time, and grows with each try that goes unanswered."""
        timing, usual_s = self.timing, self._usual_reply_s
        reply_s = timing.reply_s if usual_s is None else max(2 * usual_s, timing.reply_s / 4)
        return reply_s * (1 + min(max(self._tries - 1, 0), 6) / 2) + timing.quiet_s()

    def _retry(self) -> list[LinkFrame]:
        """Return the next SABM, SABME or DISC, or end the connection if the tries are used up."""
        if self.phase is LinkPhase.CALLING and self.terms.modulo == 128 and self._tries >= _TRIES_OF_2_2:
            self._fall_back()
        if self._tries >= (MAX_TRIES if self.phase is LinkPhase.CALLING else _TRIES_TO_CLOSE):
            self._end(f"{self.peer} does not answer" if self.phase is LinkPhase.CALLING else None)
            return []
        self._tries += 1
        call = FrameKind.SABM if self.terms.modulo == 8 else FrameKind.SABME
        return [LinkFrame(call if self.phase is LinkPhase.CALLING else FrameKind.DISC, True, True)]

    def _while_connected(self, now_s: float) -> list[LinkFrame]:
        frames = self._acknowledgement() if self._ack_due_s < math.inf else []
        is_overdue = now_s >= self._timer_s
        if self._is_polling and is_overdue and self._has_resend_request:
            self._end_poll(now_s)  # The poll or its answer was lost, but the peer has said what it lacks.
        if self._is_polling and not is_overdue:
            return frames
        if self._is_2_2_unconfirmed and self._tries >= _TRIES_BEFORE_DOUBTING_2_2:
            self._fall_back()
            return []
        if self._tries >= MAX_TRIES or self._stalls >= 2 * MAX_TRIES:
            self._end(f"{self.peer} {'has stopped answering' if self._tries else 'answers, but takes no data'}")
            return [LinkFrame(FrameKind.DM, False)]
        if self._is_ready_to_close:
            self.phase, self._tries, self._timer_s = LinkPhase.CLOSING, 0, -math.inf
            return frames
        own = [] if self._is_polling else self._data()
        if not own and is_overdue:
            own = [self._supervisory(FrameKind.RNR if self.is_busy else FrameKind.RR, is_command=True, flag=True)]
        if own and self._xid_tries:
            frames.append(LinkFrame(FrameKind.XID, True, True, info=OFFERED.to_xid()))
            self._xid_tries -= 1
        if own:
            self._is_polling, self._has_resend_request = True, False
            self._tries += 1
        return frames + own

    def _data(self) -> list[LinkFrame]:
        """Return as many I frames as fit the window and one burst. The last one polls."""
        pieces: list[tuple[int, bytes]] = []
        left_s, modulo = self.timing.burst_s, self.terms.modulo
        while not self._is_peer_busy and (piece := self.sending.peek(self.terms.window)):
            left_s -= self.timing.air_s(len(piece[1]) + _OVERHEAD_BYTES)
            if pieces and left_s < 0:
                break
            self.sending.note_sent(piece[0])
            pieces.append(piece)
        expected = self._receiving.expected % modulo
        return [
            LinkFrame(FrameKind.I, True, at == len(pieces), count % modulo, expected, info)
            for at, (count, info) in enumerate(pieces, 1)
        ]

    def _acknowledgement(self) -> list[LinkFrame]:
        """Acknowledge the peer's burst once, however many frames were out of order, to avoid a storm of REJs."""
        is_final, self._is_final_pending, self._ack_due_s = self._is_final_pending, False, math.inf
        if self.is_busy or not self._receiving.has_gap:
            return [self._supervisory(FrameKind.RNR if self.is_busy else FrameKind.RR, flag=is_final)]
        if not self.terms.is_selective:
            return [self._supervisory(FrameKind.REJ, flag=is_final)]
        # Only a final SREJ acknowledges what is before it, so it names the oldest, and goes last.
        oldest = self._receiving.expected
        return [
            LinkFrame(FrameKind.SREJ, False, is_final and count == oldest, 0, count % self.terms.modulo)
            for count in reversed(self._receiving.missing())
        ]

    def _supervisory(self, kind: FrameKind, *, is_command: bool = False, flag: bool) -> LinkFrame:
        return LinkFrame(kind, is_command, flag, 0, self._receiving.expected % self.terms.modulo)

    # Changes of state.

    def _begin(self, terms: Terms, now_s: float) -> None:
        self.phase, self.terms = LinkPhase.CONNECTED, terms
        self.sending.start_over()
        self._receiving, self._ack_due_s, self._is_final_pending = ReceiveWindow(), math.inf, False
        self._is_peer_busy = self._has_peer_spoken = False
        self._end_poll(now_s)

    def _end(self, problem: str | None) -> None:
        if self.phase is not LinkPhase.ENDED:
            self.phase = LinkPhase.ENDED
            self._events.append(Ended(problem))

    @property
    def _is_2_2_unconfirmed(self) -> bool:
        """Whether the peer has yet to show that it speaks 2.2. Some stations accept SABME without supporting it."""
        return self._is_caller and self.terms.modulo == 128 and self._is_unused and not self._has_peer_spoken

    def _fall_back(self) -> None:
        """Call again with version 2.0."""
        self.terms, self._xid_tries = VERSION_2_0, 0
        self.call()

    def _end_poll(self, now_s: float) -> None:
        self._is_polling, self._has_resend_request, self._tries = False, False, 0
        self._timer_s = now_s + (self._t1_s() if self._is_peer_busy else _IDLE_S)
        self._latest_timer_s = self._timer_s

    def _answer(self, kind: FrameKind, to: LinkFrame, info: bytes = b"") -> None:
        if (answer := LinkFrame(kind, False, to.poll_final, info=info)) not in self._answers and len(self._answers) < 4:
            self._answers.append(answer)

    # The transitions.

    def _on_call(self, frame: LinkFrame, now_s: float) -> None:
        terms = VERSION_2_0 if frame.kind is FrameKind.SABM else VERSION_2_2
        if terms is VERSION_2_2 and not self._may_extend:
            return self._answer(FrameKind.DM, frame)
        if self.phase is LinkPhase.CONNECTED and not self._is_unused:
            # What was on its way may or may not have come, so this stream cannot go on.
            return self._end(f"{self.peer} has begun a new connection")
        if self.phase is not LinkPhase.CONNECTED:  # Otherwise the peer has only missed our UA, and calls again.
            self._events.append(Connected())
        self._answer(FrameKind.UA, frame)
        self._begin(terms, now_s)

    def _on_call_answered(self, frame: LinkFrame, now_s: float) -> None:
        self._xid_tries = _TRIES_OF_XID if self.terms.modulo == 128 else 0
        self._events.append(Connected())
        self._begin(self.terms, now_s)

    def _on_call_refused(self, frame: LinkFrame, now_s: float) -> None:
        if self.terms.modulo == 128:
            self._fall_back()
        elif frame.kind is FrameKind.DM and self._tries >= 2:  # The first may have been meant for a SABME.
            self._end(f"{self.peer} refuses the connection")

    def _on_disconnect(self, frame: LinkFrame, now_s: float) -> None:
        self._answer(FrameKind.UA, frame)
        self._end(None)

    def _on_closed(self, frame: LinkFrame, now_s: float) -> None:
        self._end(None)

    def _on_dm_or_frmr(self, frame: LinkFrame, now_s: float) -> None:
        if self._is_2_2_unconfirmed:
            return self._fall_back()
        self._end(f"{self.peer} {'has dropped the connection' if frame.kind is FrameKind.DM else 'rejected a frame'}")

    def _on_stray(self, frame: LinkFrame, now_s: float) -> None:
        if frame.is_command and frame.poll_final:
            self._answer(FrameKind.DM, frame)

    def _on_xid(self, frame: LinkFrame, now_s: float) -> None:
        self.terms, self._xid_tries = self.terms.after_xid(frame.info), 0
        self.sending.recut(self.terms.info_bytes)
        if frame.is_command:
            self._answer(FrameKind.XID, frame, self.terms.to_xid())

    def _on_test(self, frame: LinkFrame, now_s: float) -> None:
        if frame.is_command:
            self._answer(FrameKind.TEST, frame, frame.info[: self.terms.info_bytes])

    def _on_information(self, frame: LinkFrame, now_s: float) -> None:
        if not self._take_acknowledgement(frame, now_s):
            return
        if not self.is_busy and (data := self._receiving.take(frame.sent_number, frame.info, self.terms)):
            self._events.append(Data(data))
        self._is_final_pending |= frame.poll_final
        # Without a poll, only silence shows that the burst is over. One lost frame must not look like that.
        self._ack_due_s = self._hold_until_s = now_s + (0 if self._is_final_pending else 2 * self.timing.quiet_s())
        self.note_carrier(now_s)

    def _on_supervisory(self, frame: LinkFrame, now_s: float) -> None:
        sending, kind = self.sending, frame.kind
        is_final = frame.poll_final and not frame.is_command
        was_polling, before = self._is_polling, sending.acknowledged
        # A final that acknowledges nothing may be a second answer to an earlier poll. Taken for the answer to this one,
        # it would have the burst sent twice, and that burst's two answers would double the next, for ever.
        is_doubtful = is_final and sending.count_of(frame.next_number, self.terms.modulo) == before < sending.sent
        if is_doubtful and self._tries == 1 and now_s < self._air_until_s:
            return
        if is_final and was_polling and self._tries == 1:
            took_s = max(now_s - self._air_until_s, 0.0)
            self._usual_reply_s = took_s if self._usual_reply_s is None else 0.7 * self._usual_reply_s + 0.3 * took_s
        if not self._take_acknowledgement(frame, now_s):
            return
        self._is_peer_busy = kind is FrameKind.RNR
        if frame.is_command and frame.poll_final:
            self._is_final_pending, self._ack_due_s = True, now_s
        if kind is FrameKind.SREJ:
            numbers = (frame.next_number, *(byte >> 1 for byte in frame.info))
            named = (sending.count_of(each, self.terms.modulo) for each in numbers)
            sending.resend(each for each in named if each is not None)
        elif was_polling and (is_final or kind is FrameKind.REJ):
            sending.resend_all()
        # After any other frame, the peer may have more to say.
        is_last = frame.poll_final and kind is not FrameKind.SREJ and not is_doubtful
        self._hold_until_s = now_s + (0 if is_last else self.timing.quiet_s(2 * _SUPERVISORY_BYTES))
        if is_final and was_polling:
            if sending.acknowledged == before and sending.sent > before and not self._is_peer_busy:
                self._stalls += 1
            self._end_poll(now_s)
        elif self._is_polling and sending.to_resend and now_s >= self._air_until_s:
            self._has_resend_request, self._timer_s = True, min(self._timer_s, now_s + self.timing.quiet_s())
        elif self._is_peer_busy and not self._is_polling:
            self._end_poll(now_s)

    def _take_acknowledgement(self, frame: LinkFrame, now_s: float) -> bool:
        """Apply a frame's N(R). Return False if it names a frame never sent: such a late copy is ignored whole."""
        if (count := self.sending.count_of(frame.next_number, self.terms.modulo)) is None:
            return False
        self._has_peer_spoken = True
        if (frame.kind is not FrameKind.SREJ or frame.poll_final) and self.sending.acknowledge(count):
            self._tries, self._stalls = min(self._tries, 1), 0
            if count == self.sending.sent:
                self._end_poll(now_s)
        return True


_K = FrameKind
_SUPERVISORY = (_K.RR, _K.RNR, _K.REJ, _K.SREJ)
_Transition = Callable[[Connection, LinkFrame, float], None]

TRANSITIONS: dict[LinkPhase, dict[FrameKind, _Transition]] = {
    LinkPhase.IDLE: {
        **dict.fromkeys((_K.SABM, _K.SABME), Connection._on_call),
        **dict.fromkeys((_K.I, _K.DISC, *_SUPERVISORY), Connection._on_stray),
    },
    LinkPhase.CALLING: {
        _K.UA: Connection._on_call_answered,
        **dict.fromkeys((_K.SABM, _K.SABME), Connection._on_call),
        **dict.fromkeys((_K.DM, _K.FRMR), Connection._on_call_refused),
        _K.DISC: Connection._on_stray,
    },
    LinkPhase.CONNECTED: {
        _K.I: Connection._on_information,
        **dict.fromkeys(_SUPERVISORY, Connection._on_supervisory),
        **dict.fromkeys((_K.SABM, _K.SABME), Connection._on_call),
        **dict.fromkeys((_K.DM, _K.FRMR), Connection._on_dm_or_frmr),
        _K.DISC: Connection._on_disconnect,
        _K.XID: Connection._on_xid,
        _K.TEST: Connection._on_test,
    },
    LinkPhase.CLOSING: {
        **dict.fromkeys((_K.UA, _K.DM), Connection._on_closed),
        _K.DISC: Connection._on_disconnect,
        **dict.fromkeys((_K.I, _K.SABM, _K.SABME, *_SUPERVISORY), Connection._on_stray),
    },
    LinkPhase.ENDED: dict.fromkeys((_K.I, _K.DISC, *_SUPERVISORY), Connection._on_stray),
}
