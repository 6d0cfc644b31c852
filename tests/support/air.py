"""A satellite and an unkind sky, in real time, for daemons that are real processes."""

import asyncio
import random
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from groundstation.mission.load import bundled_missions
from groundstation.protocol import ax25, kiss
from groundstation.rf.boards.states import CONTROLLERS
from groundstation.simulator.pansat.spacecraft import PansatSpacecraft

SERIAL = '{ name = "serial", type = "u16" }'
LOST, DOUBLED, LATE = 0.2, 0.05, 0.05


def numbered_mission():
    """PANSAT, made quick. A serial number on each command lets the satellite tell if it acts on one twice."""
    text = bundled_missions()["pansat"].read_text()
    text = text[: text.index("[rf_boards]")] + text[text.index("[kinds.thermistor]") :]
    for old, new in {
        "turnaround_s = 0.25": 'turnaround_s = 0.01\ntransmitter_value = "transmitter"',
        "poll_interval_s = 10": "poll_interval_s = 1",
        "revert_s = 30": "revert_s = 3",
        "reply_bytes = 2400": "reply_bytes = 300",
        'unit = "dBm" }]': f'unit = "dBm" }}, {SERIAL}]',
        "B = 1 } },\n": f"B = 1 }} }},\n  {SERIAL},\n",
        'opcode = "20"': f'opcode = "20"\nsilences = true\narguments = [{SERIAL}]',
        'opcode = "21"': f'opcode = "21"\narguments = [{SERIAL}]',
        'opcode = "30"': f'opcode = "30"\narguments = [{SERIAL}]',
    }.items():
        assert old in text
        text = text.replace(old, new)
    return text


@dataclass(frozen=True)
class Truth:
    time: float
    values: dict
    is_pending: bool


class CountingCraft(PansatSpacecraft):
    """Takes the serial number off each command, and notes when it carried that command out."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._revert_s = 3
        self.executions, self.truths, self._began_s = {}, [], time.monotonic()

    def answer(self, frame):
        header = ax25.decode(frame)
        self.advance(time.monotonic() - self._began_s, True)
        replies = self.hear(header.info, -90)
        self.note_truth()
        return [ax25.encode(header.source, "PANSAT", build(), is_command=False) for build in replies]

    def _execute(self, counter, opcode, arguments):
        if opcode < 0x10:
            return super()._execute(counter, opcode, arguments)
        result = super()._execute(counter, opcode, arguments[:-2])
        if not result:
            self.executions.setdefault(int.from_bytes(arguments[-2:]), []).append(time.time())
        return result

    def note_truth(self):
        values = {"power_dbm": self.power_dbm, "transmitter": self.is_transmitter_on}
        for side, path in (("rx", self.radio.rx), ("tx", self.radio.tx)):
            values |= {f"{side}_amplifier": path.amplifier, f"{side}_oscillator": path.oscillator}
            values[f"{side}_controller"] = CONTROLLERS.index(path.controller)
        self.truths.append(Truth(time.time(), values, self._pending is not None))


class Air:
    """Every station hears the satellite. Each frame may be lost, doubled or late, and old ones come back."""

    def __init__(self, answer, seed):
        """`answer` is given each frame that reaches the satellite, and returns those that it sends."""
        self._answer, self.chance = answer, random.Random(seed)
        self.writers, self.uplinks, self.downlinks, self.mishaps = set(), [], [], Counter()
        self.given = []
        """When each frame reached its TNC, and from whom."""

    async def serve(self, reader, writer):
        self.writers.add(writer)
        splitter = kiss.Splitter()
        with suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(4096):
                for frame in splitter.feed(data):
                    self.given.append((time.time(), ax25.decode(frame.data).source))
                    self.uplinks.append(frame.data)
                    self._carry(self._hear, frame.data)
        self.writers.discard(writer)
        writer.close()

    def replay(self):
        for frames, deliver in ((self.uplinks, self._hear), (self.downlinks, self._broadcast)):
            for frame in self.chance.sample(frames, min(len(frames), 2)) + frames[-3:-2]:
                self.mishaps["replayed"] += 1
                deliver(frame)

    def _carry(self, deliver, *arguments):
        fate = self.chance.choices(
            ["lost", "doubled", "late", "fine"], [LOST, DOUBLED, LATE, 1 - LOST - DOUBLED - LATE]
        )
        self.mishaps[fate[0]] += 1
        delays_s = {"lost": [], "doubled": [0.01, self.chance.uniform(0.02, 1)], "late": [self.chance.uniform(0.3, 6)]}
        for delay_s in delays_s.get(fate[0], [0.01]):
            asyncio.get_running_loop().call_later(delay_s, deliver, *arguments)

    def _hear(self, frame):
        for reply in self._answer(frame):
            self.send_down(reply)

    def send_down(self, frame):
        self.downlinks.append(frame)
        for writer in self.writers:
            self._carry(self._write, writer, frame)

    def _broadcast(self, frame):
        for writer in self.writers:
            self._write(writer, frame)

    def _write(self, writer, frame):
        if not writer.is_closing():
            writer.write(kiss.encode(frame))
