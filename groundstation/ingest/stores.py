"""The part of the archive that ingest may change."""

from contextlib import AbstractContextManager
from typing import Protocol

from groundstation.archive.frames import FrameStore
from groundstation.archive.hours import HourStore
from groundstation.archive.partners import ForwardQueue, PartnerStore
from groundstation.archive.reception import ReceptionStore
from groundstation.archive.samples import SampleStore


class IngestStores(Protocol):
    """The stores of frames and of what is decoded from them. An `Archive` has them all."""

    frames: FrameStore
    samples: SampleStore
    reception: ReceptionStore
    hours: HourStore
    partners: PartnerStore
    to_forward: ForwardQueue

    def transaction(self) -> AbstractContextManager[None]: ...
