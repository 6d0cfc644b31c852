"""What every kind of TNC gets from its base class and its row."""

import pytest
from pydantic import ValidationError

from groundstation.base.clock import Clock
from groundstation.devices.air.base import Delivered, Tnc, tnc_class
from groundstation.devices.link import PeerLink
from groundstation.settings.air_devices import AIR_DEVICES, AirDeviceKind
from groundstation.settings.sections import TncSection


class Datagrams(Tnc):
    """A new kind, which knows nothing of the limit on a frame's size."""

    problem = send = probe = None

    async def _session(self):
        await self._on_delivered([Delivered(bytes(size)) for size in (0, 64, 65)])


@pytest.fixture(autouse=True)
def new_kind(monkeypatch):
    monkeypatch.setitem(AIR_DEVICES, "new", AirDeviceKind(device=f"{__name__}:Datagrams", parse_url=str))


async def test_a_new_kind_of_tnc_keeps_to_the_limit_on_a_frames_size():
    async def hear(frames):
        heard.extend(len(each.data) for each in frames)

    heard, settings = [], TncSection(url="new://somewhere", max_frame_bytes=64)
    tnc = tnc_class(settings)(settings, PeerLink("tnc", Clock()), hear)
    await tnc._session()
    assert (heard, tnc.losses) == ([64], {"oversized": 1})


def test_a_key_that_a_kind_would_ignore_is_refused_unless_it_has_its_default():
    assert TncSection(url="new://somewhere", port=0, rts_cts=False)
    with pytest.raises(ValidationError, match="tx_delay_ms is only for tcp:// or serial://"):
        TncSection(url="new://somewhere", tx_delay_ms=300)
    with pytest.raises(ValidationError, match="rts_cts is only for serial://"):
        TncSection(url="tcp://127.0.0.1:8001", rts_cts=True)
