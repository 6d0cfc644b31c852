"""Programs that only imitate rotctld or rigctld. The two receivers answer as their sources do."""

from contextlib import suppress

from tests.support.controllers import Mast


class Imitator:
    def __init__(self):
        self.heard = []

    async def serve(self, reader, writer):
        with suppress(OSError):
            while line := await reader.readline():
                self.heard.append(line.decode().strip())
                if (answer := self.answer(line.decode().split())) is None:
                    return
                writer.write(answer.encode())


class Gqrx(Imitator):
    MODES = ("OFF", "RAW", "AM", "LSB", "USB", "CW", "FM", "WFM")

    def __init__(self):
        super().__init__()
        self.hz, self.mode = 100_000_000, None

    def answer(self, words):
        match words:
            case ["f"]:
                return f"{self.hz}\n"
            case ["F", hz]:
                self.hz = int(hz)
            case ["M", mode, width] if mode in self.MODES:
                self.mode = mode, int(width)
            case ["S", *_]:
                pass
            case ["\\chk_vfo"]:
                return "0\n"
            case _:
                return "RPRT 1\n"
        return "RPRT 0\n"


class SdrPlusPlus(Gqrx):
    def answer(self, words):
        if len(words[0]) > 1 and words[0][0] != "\\":
            return "".join(self.answer([letter, *words[1:]]) for letter in words[0])
        own = {"\\chk_vfo": "CHKVFO 0\n", "q": ""}
        return own[words[0]] if words[0] in own else super().answer(words)


class HomeMadeRotator(Imitator):
    """It knows `p`, `P` and `S`, which is all that Gpredict needs. To the rest it says `otherwise`; None hangs up."""

    def __init__(self, otherwise, ending="\n"):
        super().__init__()
        self.mast, self._otherwise, self._ending = Mast(), otherwise, ending

    def answer(self, words):
        match words:
            case ["p"]:
                return "{:.2f}\n{:.2f}".format(*self.mast.position()) + self._ending
            case ["P", azimuth, elevation]:
                self.mast.go(azimuth, elevation)
            case ["S"]:
                self.mast.stop()
            case _:
                return self._otherwise
        return "RPRT 0" + self._ending
