"""Records each pass's samples as SigMF, within a budget of disk space."""

import json
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from groundstation.base.errors import cause
from groundstation.base.times import iso
from groundstation.modem.compiled import Samples
from groundstation.modem.samples.raw import packed
from groundstation.protocol.sample_format import SAMPLE_FORMATS

_LEFT_FREE_BYTES = 200e6
"""The disk space that is left for the archive, which matters more."""


class PassRecorder:
    """Writes one recording at a time, and deletes the oldest others to make room for it."""

    def __init__(self, folder: Path, budget_bytes: float, sample_rate: float, is_iq: bool) -> None:
        self._folder, self._budget_bytes, self._sample_rate, self._is_iq = folder, budget_bytes, sample_rate, is_iq
        self._name: str | None = None
        self._file: BinaryIO | None = None
        self._older: list[tuple[Path, int]] = []
        self.problem: str | None = None

    def record(self, name: str | None, samples: Samples, frequency_hz: float | None) -> None:
        """Append samples to the recording of this name. A new name begins a new recording, and None ends it."""
        try:
            if name != self._name:
                self.close()
                self._name, self.problem = name, None
                if name:
                    self._begin(name, frequency_hz)
            if self._file:
                self._write(self._file, packed(samples, SAMPLE_FORMATS["cs16" if self._is_iq else "s16"]))
        except OSError as error:
            self._give_up(cause(error))

    def close(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
        self._file = None

    def _begin(self, name: str, frequency_hz: float | None) -> None:
        self._folder.mkdir(exist_ok=True)
        by_age = sorted(self._folder.glob("*.sigmf-data"), key=lambda each: each.stat().st_mtime)
        self._older = [(each, each.stat().st_size) for each in by_age]
        began = iso(time.time())
        stem = self._folder / f"{name}-{began[:19].replace(':', '').replace('-', '')}Z"
        doppler_note = ", with the predicted Doppler taken off" if frequency_hz else ""
        header = {
            "core:datatype": "ci16_le" if self._is_iq else "ri16_le",
            "core:sample_rate": self._sample_rate,
            "core:version": "1.0.0",
            "core:description": f"A pass of {name}{doppler_note}",
        }
        capture: dict[str, object] = {"core:sample_start": 0, "core:datetime": began}
        if frequency_hz:
            capture["core:frequency"] = frequency_hz
        Path(f"{stem}.sigmf-meta").write_text(json.dumps({"global": header, "captures": [capture], "annotations": []}))
        self._file = Path(f"{stem}.sigmf-data").open("wb")  # noqa: SIM115

    def _write(self, file: BinaryIO, data: bytes) -> None:
        size = file.tell() + len(data)
        while self._older and size + sum(held for _, held in self._older) > self._budget_bytes:
            oldest, _ = self._older.pop(0)
            oldest.unlink(missing_ok=True)
            oldest.with_suffix(".sigmf-meta").unlink(missing_ok=True)
        if size > self._budget_bytes:
            self._give_up("it alone fills keep_samples_mb")
        elif shutil.disk_usage(self._folder).free < _LEFT_FREE_BYTES:
            self._give_up("the disk is nearly full")
        else:
            file.write(data)

    def _give_up(self, why: str) -> None:
        self.close()
        self.problem = f"the rest of this pass's samples are not kept: {why}"
