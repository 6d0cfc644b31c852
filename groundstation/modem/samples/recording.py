"""Opens a recording: WAV, Ogg and the like, SigMF, raw samples, or standard input."""

import json
import re
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
import soundfile

from groundstation.base.errors import StationError, cause
from groundstation.base.text import MIB, decode, read_bytes
from groundstation.modem.compiled import Samples
from groundstation.modem.samples.raw import Unpacker
from groundstation.protocol.sample_format import MAX_SAMPLE_RATE, SAMPLE_FORMATS, SampleFormat, sample_format

STANDARD_INPUT = "-"
_BLOCK_SAMPLES = 1 << 15
_MAGIC_NUMBERS = (b"RIFF", b"RF64", b"OggS", b"fLaC", b"FORM", b"riff", b".snd", b"ID3")
_OTHER_SUFFIXES = {"cfile": "cf32", "fc32": "cf32", "ci16": "cs16", "ci8": "cs8"}
_GQRX_NAME = re.compile(r"gqrx_\d+_\d+_\d+_(\d+)_fc")
_SIGMF_TYPE = re.compile(r"([rc])([fiu])(8|16|32|64)(?:_([lb])e)?")
# What a writer puts in a WAV's header while it does not know the length yet.
_UNKNOWN_LENGTHS = (0, 0x7FFF_FFFF, 0x7FFF_F000, 0xFFFF_FFFF)


@dataclass
class Recording:
    """An open source of samples."""

    sample_rate: float
    is_iq: bool
    blocks: Iterator[Samples]
    length: int | None = None
    """The length in samples, if it is known."""
    problems: list[str] = field(default_factory=list)
    """What is wrong with it, though it can be read. More may be added during reading."""
    may_be_audio: bool = False
    """Whether its two channels are alike, or one is silent. That is never so for FM in IQ, but can be for BPSK."""

    def take_as_audio(self) -> None:
        """Treat the two channels as audio, by averaging them."""
        self.is_iq, self.blocks = False, ((block.real + block.imag) / 2 for block in self.blocks)


@contextmanager
def open_recording(place: str, sample_rate: float | None = None, format_name: str | None = None) -> Iterator[Recording]:
    """Open a file of samples, or standard input. A sample rate or format given here overrides the file's own."""
    layout = sample_format(format_name) if format_name else None
    with ExitStack() as stack:
        try:
            found = _open(place, sample_rate, layout, lambda path: stack.enter_context(path.open("rb")))
        except OSError as error:
            raise StationError(f"cannot read {error.filename or place}: {cause(error)}") from None
        if sample_rate and sample_rate != found.sample_rate:
            found.problems.append(f"{place} says {found.sample_rate:,.0f} samples a second; taking {sample_rate:,.0f}")
            found.sample_rate = sample_rate
        if not 1 <= found.sample_rate <= MAX_SAMPLE_RATE:
            raise StationError(f"{place}: the sample rate must be from 1 to {MAX_SAMPLE_RATE:,}; give --sample-rate")
        yield found


def _open(place: str, rate: float | None, layout: SampleFormat | None, opened: Callable[[Path], BinaryIO]) -> Recording:
    path = Path(place)
    if path.suffix.lower() in (".sigmf-meta", ".sigmf-data") or (
        not path.exists() and Path(f"{path}.sigmf-meta").exists()
    ):
        stem = path.with_suffix("") if path.suffix.lower().startswith(".sigmf-") else path
        own_rate, own_layout = _sigmf(Path(f"{stem}.sigmf-meta"))
        path, rate, layout = Path(f"{stem}.sigmf-data"), own_rate or rate, layout or own_layout
        return _raw(opened(path), str(path), rate, layout, path.stat().st_size)
    stream = sys.stdin.buffer if place == STANDARD_INPUT else opened(path)
    size = path.stat().st_size if place != STANDARD_INPUT and path.is_file() else None
    head = stream.read(12)
    if not head:
        raise StationError(f"{place} is empty")
    if head.startswith(b"RIFF") and head[8:] == b"WAVE":
        return _wav(stream, place, size, layout)
    if head.startswith(_MAGIC_NUMBERS) and layout is None:
        return _sound_file(stream, place, size)
    if path.suffix.lower() in (".wav", ".ogg", ".flac", ".sigmf") and layout is None:
        advice = "unpack it with tar" if path.suffix == ".sigmf" else "if it is raw samples, give --format"
        raise StationError(f"{place} does not begin as a sound file does; {advice}")
    if gqrx := _GQRX_NAME.match(path.name):
        rate, layout = rate or float(gqrx[1]), layout or SAMPLE_FORMATS["cf32"]
    suffix = path.suffix[1:].lower()
    layout = layout or SAMPLE_FORMATS.get(_OTHER_SUFFIXES.get(suffix, suffix), SAMPLE_FORMATS["s16"])
    return _raw(stream, place, rate, layout, size, head)


def _raw(
    stream: BinaryIO, name: str, rate: float | None, layout: SampleFormat, size: int | None, head: bytes = b""
) -> Recording:
    """Read raw samples: `size` bytes of them, or with None, all that come."""
    if rate is None:
        raise StationError(f"{name} does not say its sample rate; give --sample-rate, and --format unless it is s16")
    problems: list[str] = []

    def blocks() -> Iterator[Samples]:
        unpacker, left = Unpacker(layout), (size or sys.maxsize) - len(head)
        yield unpacker.feed(head)
        # Take whatever a pipe has now, so that a live stream is not held up.
        while data := cast(BufferedIOBase, stream).read1(min(_BLOCK_SAMPLES * layout.size_bytes, left)):
            left -= len(data)
            yield unpacker.feed(data)
        if unpacker.left_over:
            problems.append(f"{name} ends in the middle of a sample: it is cut short, or of another format")

    return Recording(rate, layout.is_iq, blocks(), size and size // layout.size_bytes, problems)


def _sigmf(path: Path) -> tuple[float | None, SampleFormat]:
    """Return the sample rate and format that a SigMF metadata file gives."""
    try:
        meta = json.loads(decode(read_bytes(path, 16 * MIB), path))["global"]
        kind, rate = _SIGMF_TYPE.fullmatch(meta["core:datatype"].strip().lower()), meta.get("core:sample_rate")
        if kind is None or meta.get("core:num_channels", 1) != 1 or (kind[2], kind[3]) in (("f", "8"), ("f", "16")):
            raise StationError(f"{path}: cannot read {meta['core:datatype'][:20]!r}, or more than one channel")
        number_type, is_iq = f"{'>' if kind[4] == 'b' else '<'}{kind[2]}{int(kind[3]) // 8}", kind[1] == "c"
        return None if rate is None else float(rate), SampleFormat(number_type, 2 if is_iq else 1, is_iq)
    except (ValueError, OverflowError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise StationError(f"{path} is not SigMF: it must be JSON with global.core:datatype ({cause(error)})") from None


def _wav(stream: BinaryIO, name: str, size: int | None, layout: SampleFormat | None) -> Recording:
    """Read a WAV file. Its header is parsed here, as libsndfile neither reads a pipe nor reports a truncated file."""
    form = b""
    try:
        while (chunk := struct.unpack("<4sI", stream.read(8)))[0] != b"data":
            content = stream.read(min(chunk[1] + chunk[1] % 2, MIB))
            for left in range(chunk[1] + chunk[1] % 2 - MIB, 0, -MIB):
                stream.read(min(left, MIB))
            form = content if chunk[0] == b"fmt " else form
        encoding, channels, rate, _, sample_bytes, bits = struct.unpack_from("<HHIIHH", form)
        encoding = struct.unpack_from("<H", form, 24)[0] if encoding == 0xFFFE else encoding
    except struct.error:
        raise StationError(f"{name} is cut short, or damaged, before its first sample") from None
    promised, held = chunk[1], None if size is None else size - stream.tell()
    is_cut = held is not None and promised not in _UNKNOWN_LENGTHS and held < promised
    number_type = {(1, 8): "|u1", (1, 16): "<i2", (1, 32): "<i4", (3, 32): "<f4", (3, 64): "<f8"}.get((encoding, bits))
    if number_type and (channels == 1 or (channels == 2 and (layout or size is None or not promised))):
        is_iq = channels == 2 and (layout is None or layout.is_iq)
        length = held if promised in _UNKNOWN_LENGTHS or is_cut else promised
        found = _raw(stream, name, rate, SampleFormat(number_type, channels, is_iq), length)
    else:
        found = _sound_file(stream, name, size)
        if layout and found.is_iq and not layout.is_iq:
            found.take_as_audio()
    if is_cut and held is not None:
        seconds = (each / max(sample_bytes * rate, 1) for each in (held, promised))
        found.problems.append("{} is cut short: it holds {:.1f} s of the {:.1f} s that it says".format(name, *seconds))
    return found


def _sound_file(stream: BinaryIO, name: str, size: int | None) -> Recording:
    """Read a sound file through libsndfile."""
    if size is None:
        raise StationError(f"{name}: a pipe can carry raw samples, or a WAV of 8, 16 or 32 bits; give this as a file")
    problems = [f"{name} is cut short: its last page is missing"] if _is_cut_ogg(stream, size) else []
    try:
        sound = soundfile.SoundFile(name)
        if sound.channels > 2:
            raise StationError(f"{name} has {sound.channels} channels; give one for audio, or two for I and Q")
        first = sound.read(4 * _BLOCK_SAMPLES, dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise StationError(f"cannot read {name}: {error.error_string}") from None
    is_iq = sound.channels == 2

    def blocks() -> Iterator[Samples]:
        with sound:
            block = first
            while len(block):
                yield (block.view(np.complex64) if is_iq else block).ravel()
                try:
                    block = sound.read(_BLOCK_SAMPLES, dtype="float32", always_2d=True)
                except soundfile.LibsndfileError as error:
                    problems.append(f"{name} is damaged, and the rest is not read: {error.error_string}")
                    return

    # The length of an Ogg stream without an end is given as the largest number that there is.
    length = sound.frames if sound.frames < 1 << 60 else None
    return Recording(sound.samplerate, is_iq, blocks(), length, problems, is_iq and _is_stereo_audio(first))


def _is_stereo_audio(block: Samples) -> bool:
    left, right = block.astype(float).T
    powers = left @ left, right @ right
    return bool(min(powers) < 0.01 * max(powers) or (left @ right) ** 2 > 0.98 * powers[0] * powers[1])


def _is_cut_ogg(stream: BinaryIO, size: int) -> bool:
    stream.seek(0)
    if stream.read(4) != b"OggS":
        return False
    stream.seek(max(size - 70_000, 0))
    page = b"OggS" + stream.read().rpartition(b"OggS")[2]
    is_last = len(page) > 27 and page[5] & 4
    return not (is_last and len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]]))
