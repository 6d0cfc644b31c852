"""Changes to the archive that operators ask for, where they may not write it themselves."""

from groundstation.base.errors import StationError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.routes import Route, route
from groundstation.daemon.base.stores import StoreWriter
from groundstation.ingest import importing, redecoding
from groundstation.ingest.stores import IngestStores
from groundstation.messages import requests
from groundstation.mission.decode.decoder import Decoder
from groundstation.protocol.frame_files import FiledFrame
from groundstation.protocol.frame_text.entries import checked, from_hex


class ArchiveWork:
    """Imports and decodes frames on request, each in one small transaction, so that live work is not kept waiting."""

    def __init__(self, context: DaemonContext, store: StoreWriter[IngestStores]) -> None:
        self._context, self._store = context, store

    def routes(self) -> list[Route]:
        return [route(requests.ImportFrames, self._import), route(requests.DecodeAgain, self._decode_again)]

    def _decoders(self) -> list[Decoder]:
        return [Decoder(each.mission) for each in self._context.settings.satellites]

    async def _import(self, operator: str, request: requests.ImportFrames) -> dict[str, int]:
        times = (request.untimed if time is None else time for time, _, _ in request.frames)
        if len(request.frames) > importing.BATCH or not all(-4.2e8 < each < 7.3e9 for each in times):
            raise StationError(f"give at most {importing.BATCH} frames at a time, from the years 1957 to 2200")
        batch = [(FiledFrame(checked(from_hex(digits)), time), copy) for time, digits, copy in request.frames]
        decoders = self._decoders()
        counts = await self._store.write(
            lambda stores: importing.import_batch(stores, decoders, batch, request.untimed)
        )
        self._context.audit(operator, request.action, f"{counts['added']} frames added")
        return dict(counts)

    async def _decode_again(self, operator: str, request: requests.DecodeAgain) -> dict[str, int]:
        decoders, window = self._decoders(), (request.start, request.end)
        if not 0 <= request.after_id < 1 << 62:
            raise StationError("that is no frame's id")
        if not request.after_id:
            self._context.audit(operator, request.action, "")
        return dict(
            await self._store.write(lambda stores: redecoding.decode_batch(stores, decoders, request.after_id, *window))
        )
