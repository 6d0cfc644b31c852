"""PANSAT's flight software, to docs/wire-format.md. Its layouts are written out here to check the mission file's."""

import itertools
import math
import random
import struct
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from groundstation.mission.model import Mission, Mode
from groundstation.protocol.envelope import Acknowledgement, Envelope, Result
from groundstation.rf.boards.states import CONTROLLERS, MAX_POWER_DBM, PATHS, PRIMARY_PATHS, Path, Side
from groundstation.simulator.faults import Fault
from groundstation.simulator.interface import LinkDirection, Reply, SpacecraftEvent
from groundstation.simulator.pansat.hardware import Hardware

RECORD_INTERVAL_S = 60.0
STORED_RECORDS = 14 * 1440
RECORDS_PER_PACKET = 12
COMMAND_LOSS_S = 48 * 3600.0
HOT_C = 60.0
_STEP_S = 20.0
_NO_LEVEL = -32768


@dataclass(frozen=True)
class RadioSettings:
    """The settings that a provisional change may alter."""

    rx: Path = PRIMARY_PATHS[0]
    tx: Path = PRIMARY_PATHS[0]
    mode: int = 0


@dataclass(frozen=True)
class Record:
    """One minute's sensor readings, as the satellite stores them."""

    number: int
    boot: int
    clock_ds: int
    counts: tuple[int, ...]
    elapsed_s: float
    """The true time of the record, which the satellite does not know."""


class PansatSpacecraft:
    """PANSAT, as a `SimulatedSpacecraft`. `start_minute` keeps record and boot numbers rising across runs."""

    due_s = math.inf
    """It only ever answers."""

    def __init__(
        self,
        mission: Mission,
        envelope: Envelope,
        seed: int = 0,
        faults: Sequence[Fault] = (),
        drift_ppm: float = 40.0,
        start_minute: int = 0,
        on_event: Callable[[SpacecraftEvent], None] = lambda _: None,
    ) -> None:
        self.hardware = Hardware(mission, random.Random(seed), faults)
        self.envelope = envelope
        self.radio = RadioSettings()
        self.power_dbm = int(MAX_POWER_DBM)
        self.is_transmitter_on = True
        self.left_out: dict[str, str] = {}
        self.records: deque[Record] = deque(maxlen=STORED_RECORDS)
        self._on_event = on_event
        self._modes = mission.modes
        self._clock_rate = 1 + drift_ppm * 1e-6
        self._revert_s = mission.commanding.provisional.revert_s if mission.commanding.provisional else 30.0
        self._pending: tuple[int, float, RadioSettings] | None = None  # counter, deadline, what to go back to
        self._last_counter = 0
        self._last_command = b""
        self._last_result = Result.DONE
        self._last_heard_s = 0.0
        self._received_dbm: float | None = None
        self._boot, self._next_record = start_minute % 60_000, start_minute
        self._boot_starts_s = {self._boot: 0.0}
        self._next_record_s = RECORD_INTERVAL_S

    @property
    def now_s(self) -> float:
        return self.hardware.elapsed_s

    @property
    def faults(self) -> list[Fault]:
        return self.hardware.faults

    @property
    def mode(self) -> Mode:
        return self._modes[self.radio.mode]

    def unasked(self) -> list[Reply]:
        return []

    def gain_db(self, direction: LinkDirection) -> float:
        side: Side = "rx" if direction == "uplink" else "tx"
        gain_db = self.hardware.gain_db(side, getattr(self.radio, side))
        return -math.inf if gain_db is None else gain_db

    def advance(self, until_s: float, is_sunlit: bool) -> None:
        while self.now_s < until_s:
            before_s = self.now_s
            resets_s = [f.start_s for f in self.faults if f.kind == "reset" and f.start_s > before_s]
            deadline_s = self._pending[1] if self._pending else until_s
            self.hardware.advance(
                min(until_s, before_s + _STEP_S, self._next_record_s, deadline_s, *resets_s), is_sunlit
            )
            if self.now_s in resets_s:
                self._reset()
            if self._pending and self.now_s >= self._pending[1]:
                self._on_event(SpacecraftEvent(self.now_s, "reverted", self._pending[0]))
                self.radio, self._pending = self._pending[2], None
            if self.now_s >= self._next_record_s:
                counts = self.hardware.read_sensors()
                self.records.append(
                    Record(self._next_record, self._boot, self._clock_ds(self._boot), counts, self.now_s)
                )
                self._next_record += 1
                self._next_record_s += RECORD_INTERVAL_S / self._clock_rate
            self._run_fault_protection()

    def _run_fault_protection(self) -> None:
        """Restore the default mode and power after a long silence, and switch away from a dead path.

        A dead path gives no receiver noise, or no forward power, so the satellite can tell.
        """
        if self.now_s - self._last_heard_s > COMMAND_LOSS_S:
            self.radio, self.power_dbm = replace(self.radio, mode=0), int(MAX_POWER_DBM)
        sides: tuple[Side, ...] = () if self._pending else ("rx", "tx")
        for side in sides:
            present = getattr(self.radio, side)
            if self.hardware.gain_db(side, present) is None:
                working = [path for path in PATHS if self.hardware.gain_db(side, path) is not None]
                if working:
                    kept = set(present.parts(side))
                    nearest = max(working, key=lambda path: len(kept & set(path.parts(side))))
                    self._set_path(side, nearest)
                    self._on_event(SpacecraftEvent(self.now_s, "fell back"))
        self.listen()

    def transmit(self, air_s: float) -> None:
        self.hardware.transmit(self.radio.tx, self.power_dbm, air_s)

    def listen(self) -> None:
        self.hardware.switch("rx", self.radio.rx)

    def _set_path(self, side: Side, path: Path) -> None:
        self.radio = replace(self.radio, rx=path) if side == "rx" else replace(self.radio, tx=path)

    def _reset(self) -> None:
        """Reboot. The counter, the records and a silenced transmitter are in memory that survives this."""
        self._on_event(SpacecraftEvent(self.now_s, "reset"))
        self._boot = (self._boot + 1) % 65_536
        self._boot_starts_s[self._boot] = self.now_s
        self._next_record_s = self.now_s + RECORD_INTERVAL_S
        self.radio, self.power_dbm, self._pending = RadioSettings(), int(MAX_POWER_DBM), None

    def _clock_ds(self, boot: int) -> int:
        return round((self.now_s - self._boot_starts_s[boot]) * self._clock_rate * 10)

    def hear(self, info: bytes, received_dbm: float) -> list[Reply]:
        """Authenticate and execute one command. Return its acknowledgement, any records, and a status packet."""
        opened = self.envelope.decode_command(info)
        if opened is None:
            self._on_event(SpacecraftEvent(self.now_s, "forged"))
            return []
        counter, payload = opened
        is_repeat = info == self._last_command
        if counter <= self._last_counter and not is_repeat:
            self._on_event(SpacecraftEvent(self.now_s, "refused", counter, payload))
            answer = Acknowledgement(counter, Result.OLD_COUNTER, self._last_counter)
            return [lambda: self.envelope.encode_acknowledgement(answer, info)] if self.is_transmitter_on else []
        self._received_dbm, self._last_heard_s = received_dbm, self.now_s
        if not is_repeat:
            self._last_counter, self._last_command = counter, info
            self._last_result = self._execute(counter, payload[0], payload[1:])
        what = "repeated" if is_repeat else "refused" if self._last_result else "executed"
        self._on_event(SpacecraftEvent(self.now_s, what, counter, payload))
        if not self.is_transmitter_on and payload[0] != 0x20:
            return []
        answer = Acknowledgement(counter, self._last_result, counter)
        replies: list[Reply] = (
            [] if self.hardware.faulty("lost-acks") else [lambda: self.envelope.encode_acknowledgement(answer, info)]
        )
        if payload[0] == 0x02 and not self._last_result:
            replies += self._history(*struct.unpack(">IB", payload[1:]))
        return [*replies, self._status]

    def _execute(self, counter: int, opcode: int, arguments: bytes) -> Result:
        match opcode, *arguments:
            case (0x01,):
                pass
            case 0x02, _, _, _, _, count if 1 <= count <= 96:
                pass
            case 0x03, _, _, _, _:
                if not self._pending or self._pending[0] != int.from_bytes(arguments, "big"):
                    return Result.NO_CHANGE_PENDING
                self._on_event(SpacecraftEvent(self.now_s, "kept", self._pending[0]))
                self._pending = None
            case 0x10 | 0x11, 1 | 2 as amplifier, 1 | 2 as oscillator, 0 | 1 as controller:
                self._begin_change(counter)
                self._set_path("rx" if opcode == 0x10 else "tx", Path(amplifier, oscillator, CONTROLLERS[controller]))
            case 0x12, dbm if dbm <= MAX_POWER_DBM:
                if dbm > self.power_dbm and max(map(self.hardware.thermal.celsius, ("hpa_1", "hpa_2"))) >= HOT_C:
                    return Result.AMPLIFIER_HOT
                self.power_dbm = dbm
            case 0x13, 0 | 1 as mode:
                self._begin_change(counter)
                self.radio = replace(self.radio, mode=mode)
            case (0x20 | 0x21,):
                self.is_transmitter_on = opcode == 0x21
            case (0x30,):
                self._reset()
            case ((0x01 | 0x02 | 0x03 | 0x10 | 0x11 | 0x12 | 0x13 | 0x20 | 0x21 | 0x30), *_):
                return Result.BAD_ARGUMENT
            case _:
                return Result.UNKNOWN_COMMAND
        self.listen()
        return Result.DONE

    def _begin_change(self, counter: int) -> None:
        if self._pending:
            # Keeping this change must not keep an earlier one that the station gave up on.
            self._on_event(SpacecraftEvent(self.now_s, "reverted", self._pending[0]))
            self.radio = self._pending[2]
        self._pending = counter, self.now_s + self._revert_s, self.radio

    def _status(self) -> bytes:
        def bits(path: Path) -> int:
            return path.amplifier - 1 | path.oscillator - 1 << 1 | CONTROLLERS.index(path.controller) << 2

        gain_db = self.hardware.gain_db("tx", self.radio.tx)
        return struct.pack(
            ">cHIIBBBhhII6H",
            *(b"S", self._boot, self._clock_ds(self._boot), self._last_counter),
            bits(self.radio.rx) | bits(self.radio.tx) << 4,
            self.radio.mode | self.is_transmitter_on << 1 | (self._pending is not None) << 2,
            self.power_dbm,
            _NO_LEVEL if self._received_dbm is None else round(self._received_dbm * 10),
            _NO_LEVEL if gain_db is None else round((self.power_dbm + gain_db) * 10),
            *(self._next_record - len(self.records), self._next_record),
            *self.hardware.read_sensors(),
        )

    def _history(self, first: int, count: int) -> list[Reply]:
        def packet(records: list[Record]) -> Reply:
            body = b"".join(struct.pack(">II6H", each.number, each.clock_ds, *each.counts) for each in records)
            return lambda: struct.pack(">cHI", b"H", records[0].boot, self._clock_ds(records[0].boot)) + body

        offset = first - (self._next_record - len(self.records))
        wanted = itertools.islice(self.records, max(offset, 0), max(offset + count, 0))
        by_boot = [list(group) for _, group in itertools.groupby(wanted, key=lambda each: each.boot)]
        return [
            packet(each[at : at + RECORDS_PER_PACKET])
            for each in by_boot
            for at in range(0, len(each), RECORDS_PER_PACKET)
        ]
