"""Rotator controllers and a radio on pseudo-terminals, for Hamlib's real back ends to talk to."""

import os
import re
import select
import threading
import time
import tty
from typing import ClassVar

from tests.support.programs import free_port, need


class OnATerminal:
    """Gives each whole request to `answer`. `REQUEST` says where one ends."""

    REQUEST = None
    plugged_in: ClassVar = set()

    def __init__(self, lab, program, model, *options):
        self._far, near = os.openpty()
        self._waiting, self._turn = b"", threading.Lock()
        tty.setraw(near)
        self.is_on, self._is_over, self.port = True, False, free_port()
        self.url, thread = f"tcp://127.0.0.1:{self.port}", threading.Thread(target=self._serve, daemon=True)
        thread.start()
        lab.callback(lambda: (setattr(self, "_is_over", True), thread.join(), os.close(near), os.close(self._far)))
        self.plugged_in.add(self)
        lab.callback(self.plugged_in.remove, self)
        arguments = ("-m", model, "-r", os.ttyname(near), "-T", "127.0.0.1", "-t", self.port, *options)
        self.daemon = lab.run(need(program), *arguments, port=self.port)

    def _serve(self):
        while not self._is_over:
            select.select([self._far], [], [], 0.05)
            self.catch_up()

    def catch_up(self):
        """Returns once every request that has been written to the terminal is obeyed."""
        with self._turn:
            while select.select([self._far], [], [], 0)[0]:
                self._waiting += os.read(self._far, 999)
            while match := re.search(self.REQUEST, self._waiting, re.DOTALL):
                self._waiting = self._waiting[match.end() :]
                os.write(self._far, (self.is_on and self.answer(match[0])) or b"")


class Mast:
    """Two motors, which never go round by the short way. Its azimuth is the controller's own."""

    def __init__(self):
        self.now_s, self.told, self.is_jammed = time.monotonic, [], False
        self._position, self._target, self._moved_s = [0.0, 0.0], (0.0, 0.0), None
        self._turn = threading.RLock()

    def position(self):
        with self._turn:
            now_s = self.now_s()
            reach = 0 if self.is_jammed or self._moved_s is None else 6 * max(now_s - self._moved_s, 0)
            self._position = [
                a + min(max(b - a, -reach), reach) for a, b in zip(self._position, self._target, strict=True)
            ]
            self._moved_s = now_s
            return tuple(self._position)

    def go(self, azimuth, elevation=0):
        with self._turn:
            self.position()
            self._target = float(azimuth), float(elevation)
            self.told.append(self._target)

    def stop(self):
        with self._turn:
            self._target = self.position()


class Controller(OnATerminal):
    def __init__(self, lab, model, settings=""):
        self.mast = Mast()
        # Without Hamlib's pauses, a pass takes a second or two.
        super().__init__(lab, "rotctld", model, "-C", "write_delay=0,post_write_delay=0" + settings)


class Gs232(Controller):
    """The A answers +0aaa+0eee, and the B AZ=aaa  EL=eee. Set to a stop in the south, it still shows bearings."""

    REQUEST = rb"[^\r]+\r"
    has_south_stop = False

    def __init__(self, lab, model, settings=""):
        self._form = b"AZ=%03d  EL=%03d\r\n" if model in (603, 611) else b"+0%03d+0%03d\r\n"
        super().__init__(lab, model, settings)

    def answer(self, request):
        if match := re.fullmatch(rb"W(\d{3}) (\d{3})\r", request):
            self.mast.go(int(match[1]) - 360 * (self.has_south_stop and int(match[1]) > 180), int(match[2]))
        elif request == b"S\r":
            self.mast.stop()
        elif request == b"C2\r":
            azimuth, elevation = map(round, self.mast.position())
            return self._form % (azimuth % 360 if self.has_south_stop else azimuth, elevation)
        else:
            return b"?>\r\n"


class EasyComm(Controller):
    REQUEST = rb"[^\n]+\n"

    def answer(self, request):
        if match := re.match(rb"AZ([\d.]+) EL([\d.]+)", request):
            self.mast.go(match[1], match[2])
        elif request.startswith(b"SA SE"):
            self.mast.stop()
        elif request.startswith(b"AZ EL"):
            return b"AZ%.1f EL%.1f\n" % self.mast.position()


class Dcu1(Controller):
    """It is given a bearing, and then told to go there. It never speaks."""

    REQUEST = rb"[^;]*;"

    def answer(self, request):
        if request.startswith(b"AP1"):
            self._bearing = int(request[3:6])
        elif request == b"AM1;":
            self.mast.go(self._bearing)
        else:
            self.mast.stop()


class Rot2Prog(Controller):
    """Angles have 360 added. They come as letters, in pulses, and go back as numbers, in tenths."""

    REQUEST = rb"W.{11} "
    PULSES = 2

    def answer(self, request):
        if request[11] == 0x2F:
            return self.mast.go(int(request[1:5]) / self.PULSES - 360, int(request[6:10]) / self.PULSES - 360)
        if request[11] == 0x0F:
            self.mast.stop()
        digits = ([*map(int, f"{round((each + 360) * 10):04}"), self.PULSES] for each in self.mast.position())
        return b"W" + b"".join(map(bytes, digits)) + b" "


class Ic9700(OnATerminal):
    """By CI-V. Its two receivers cannot share a band, and in satellite mode it transmits on Sub and has no split."""

    REQUEST = rb"\xfe\xfe\xa2\xe0[^\xfd]+\xfd"
    OK, NO = b"\xfb", b"\xfa"
    FM, USB = 5, 1

    def __init__(self, lab, *options, is_in_satellite_mode=True):
        self.is_in_satellite_mode, self.is_split, self.is_keyed = is_in_satellite_mode, False, False
        self.vfos = {
            name: {"hz": hz, "mode": bytes([self.USB, 0, 1])}
            for name, hz in {
                "Main A": 435_000_000,
                "Main B": 435_100_000,
                "Sub A": 145_000_000,
                "Sub B": 145_100_000,
            }.items()
        }
        self._band, self._sides = "Main", {"Main": "A", "Sub": "A"}
        super().__init__(lab, "rigctld", 3081, "-C", "write_delay=0,post_write_delay=0", *options)

    def _vfo(self, band, is_other=False):
        return self.vfos[f"{band} {'AB'[(self._sides[band] == 'B') != bool(is_other)]}"]

    receiver = property(lambda self: self._vfo("Main"))
    transmitter = property(
        lambda self: self._vfo("Sub") if self.is_in_satellite_mode else self._vfo("Main", self.is_split)
    )

    def answer(self, request):
        command = request[4:-1]
        reply = self._obey(command)
        return b"\xfe\xfe\xe0\xa2" + (reply if reply in (self.OK, self.NO) else command + reply) + b"\xfd"

    def _tune(self, band, vfo, digits):
        if not digits:
            return bytes.fromhex(f"{vfo['hz']:010}")[::-1]
        hz, other = int(digits[::-1].hex()), self._vfo("Sub" if band == "Main" else "Main")
        if not (144e6 <= hz <= 148e6 or 430e6 <= hz <= 450e6) or abs(hz - other["hz"]) < 50e6:
            return self.NO
        vfo["hz"] = hz
        return self.OK

    def _switch(self, name, given):
        if not given:
            return bytes([getattr(self, name)])
        setattr(self, name, bool(given[0]))
        return self.OK

    def _obey(self, command):
        vfo = self._vfo(self._band)
        match list(command):
            case [0x03 | 0x05, *_]:
                return self._tune(self._band, vfo, command[1:])
            case [0x04]:
                return vfo["mode"][::2]
            case [0x06, mode, *width]:
                vfo["mode"] = bytes([mode, 0, *(width or [1])])
            case [0x1A, 0x06]:
                return bytes([vfo["mode"][1], vfo["mode"][1] and vfo["mode"][2]])
            case [0x1A, 0x06, is_data, width]:
                vfo["mode"] = bytes([vfo["mode"][0], is_data, width or vfo["mode"][2]])
            case [0x07, 0xD0 | 0xD1 as band]:
                self._band = "Main" if band == 0xD0 else "Sub"
            case [0x07, 0xD2]:
                return bytes([self._band == "Sub"])
            case [0x07, 0xB0]:
                for side in "AB":
                    self.vfos[f"Main {side}"], self.vfos[f"Sub {side}"] = (
                        self.vfos[f"Sub {side}"],
                        self.vfos[f"Main {side}"],
                    )
            case [0x07, 0 | 1 as side] if not self.is_in_satellite_mode:
                self._sides[self._band] = "AB"[side]
            case [0x0F, *given] if not (given and self.is_in_satellite_mode):
                return self._switch("is_split", given)
            case [0x16, 0x5A, *given]:
                return self._switch("is_in_satellite_mode", given)
            case [0x1C, 0x00, *given]:
                return self._switch("is_keyed", given)
            case [0x25, is_other, *_] if not self.is_in_satellite_mode:
                return self._tune("Main", self._vfo("Main", is_other), command[2:])
            case [0x26, is_other] if not self.is_in_satellite_mode:
                return self._vfo("Main", is_other)["mode"]
            case [0x26, is_other, *given] if not self.is_in_satellite_mode:
                self._vfo("Main", is_other)["mode"] = bytes([*given, 0, 1][:3])
            case [0x18]:
                return b"\x01"
            case [0x19, 0x00]:
                return b"\xa2"
            case _:
                return self.NO
        return self.OK
