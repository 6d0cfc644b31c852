"""Opens the archive, and gathers its stores in one object."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from groundstation.archive.backup import Progress, no_progress
from groundstation.archive.commands import CommandStore
from groundstation.archive.database import FILE_NAME, ArchiveError, Database
from groundstation.archive.frames import FrameStore
from groundstation.archive.hours import HourStore
from groundstation.archive.log import StationLog
from groundstation.archive.mail import MailStore
from groundstation.archive.migration import finish_migration
from groundstation.archive.outbox import Outbox
from groundstation.archive.packings import PackingStore
from groundstation.archive.partners import ForwardQueue, PartnerStore
from groundstation.archive.reception import ReceptionStore
from groundstation.archive.requests import RequestStore
from groundstation.archive.runs import AuditLog, ProcedureStore
from groundstation.archive.samples import SampleStore
from groundstation.archive.signal import SignalStore
from groundstation.base.errors import cause

_RESERVE_BYTES = 1 << 17


class Archive(Database):
    """The station's one SQLite file, with a store for each kind of thing that it keeps."""

    def __init__(
        self,
        state_dir: Path,
        *,
        create: bool = True,
        wait_s: float = 2.0,
        is_owner: bool = False,
        on_progress: Progress = no_progress,
    ) -> None:
        path = state_dir / FILE_NAME
        try:
            if create:
                state_dir.mkdir(parents=True, exist_ok=True, mode=0o770)
            if create and not path.exists():
                # SQLite would leave the group, and so the operators, unable to write.
                os.close(os.open(path, os.O_CREAT, 0o660))
            if not path.exists():
                raise ArchiveError(f"no archive at {path} yet; `groundstation run` makes it")
        except OSError as error:
            raise ArchiveError(f"cannot use the state folder {state_dir}: {cause(error)}") from None
        self._reserve = state_dir / "reserve"
        try:
            super().__init__(path, wait_s=wait_s, is_owner=is_owner, on_progress=on_progress)
        except ArchiveError:
            if not self._reserve.exists() or shutil.disk_usage(state_dir).free > _RESERVE_BYTES:
                raise
            self._reserve.unlink()
            super().__init__(path, wait_s=wait_s, is_owner=is_owner, on_progress=on_progress)
        self.frames = FrameStore(self)
        packings = PackingStore(self)
        self.samples = SampleStore(self, packings)
        self.reception = ReceptionStore(self)
        self.commands = CommandStore(self)
        self.log = StationLog(self)
        self.signal = SignalStore(self)
        self.mail = MailStore(self)
        self.outbox = Outbox(self)
        self.procedures = ProcedureStore(self)
        self.requests = RequestStore(self)
        self.audit = AuditLog(self)
        self.partners = PartnerStore(self)
        self.to_forward = ForwardQueue(self)
        self.hours = HourStore(self, packings)
        if is_owner:
            finish_migration(self, self.samples, on_progress)

    def keep_reserve(self) -> None:
        """Set aside some disk space for a start on a full disk, since SQLite needs a little room even to open."""
        if not self._reserve.exists() and shutil.disk_usage(self.path.parent).free > 4 * _RESERVE_BYTES:
            with suppress(OSError):
                self._reserve.write_bytes(os.urandom(_RESERVE_BYTES))
