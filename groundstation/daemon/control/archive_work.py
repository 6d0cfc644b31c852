"""Changes to the archive that operators ask for, where they may not write it themselves."""

from groundstation.archive import intake
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.routes import Route, route
from groundstation.errors import StationError
from groundstation.messages import requests
from groundstation.mission.decode import Decoder
from groundstation.protocol.frame_files import FiledFrame
from groundstation.protocol.frame_text.entries import checked, from_hex


class ArchiveWork:
    """Each request is one small transaction, so that frames and commands are not kept waiting."""

    def __init__(self, commons: Commons) -> None:
        self._commons = commons

    def routes(self) -> list[Route]:
        return [route(requests.ImportFrames, self._import), route(requests.DecodeAgain, self._decode_again)]

    def _decoders(self) -> list[Decoder]:
        return [Decoder(each.mission) for each in self._commons.settings.satellites]

    async def _import(self, operator: str, request: requests.ImportFrames) -> dict[str, int]:
        times = (request.untimed if time is None else time for time, _, _ in request.frames)
        if len(request.frames) > intake.BATCH or not all(-4.2e8 < each < 7.3e9 for each in times):
            raise StationError(f"give at most {intake.BATCH} frames at a time, from the years 1957 to 2200")
        batch = [(FiledFrame(checked(from_hex(digits)), time), copy) for time, digits, copy in request.frames]
        decoders, archivist = self._decoders(), self._commons.archivist
        counts = await archivist.write(lambda archive: intake.import_batch(archive, decoders, batch, request.untimed))
        self._commons.audit(operator, request.action, f"{counts['added']} frames added")
        return dict(counts)

    async def _decode_again(self, operator: str, request: requests.DecodeAgain) -> dict[str, int]:
        decoders, window = self._decoders(), (request.start, request.end)
        if not 0 <= request.after_id < 1 << 62:
            raise StationError("that is no frame's id")
        if not request.after_id:
            self._commons.audit(operator, request.action, "")
        return dict(
            await self._commons.archivist.write(lambda a: intake.decode_batch(a, decoders, request.after_id, *window))
        )
