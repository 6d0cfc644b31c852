"""Probes each device and outlet for `doctor`. Nothing here transmits, tunes or moves anything."""

import asyncio
import os
import time
from contextlib import closing

from groundstation.base.errors import StationError
from groundstation.base.serialise import to_json
from groundstation.base.times import iso
from groundstation.devices import broker, hamlib
from groundstation.devices.air.base import tnc_class
from groundstation.devices.link import open_tcp
from groundstation.devices.radio import Radio
from groundstation.devices.rotator import Rotator
from groundstation.messages.published import Message
from groundstation.messages.status import DeviceNote
from groundstation.protocol.waveform import MISSING_EXTRA, has_modem
from groundstation.settings.model import Settings
from groundstation.settings.modem import ModemSection
from groundstation.settings.sections import MqttSection, PrometheusSection, RadioEnd, RotatorSection, TncSection

ProbeResult = tuple[str, list[DeviceNote]]
"""A device's state in words, and further notes on it. A probe raises instead if the device is unusable."""


async def probe_broker(settings: Settings, mqtt: MqttSection) -> ProbeResult:
    """Check that the broker accepts our login and our messages."""
    if mqtt.embedded:
        return "embedded; it starts with the daemon", []
    message = Message(f"groundstation/{settings.name}/doctor", to_json({"time": iso(time.time())}))
    async with broker.connect(settings, mqtt, f"groundstation-doctor-{os.getpid()}") as client:
        if client.gives_reasons:
            await client.publish(message)
        elif not await client.publish_and_hear(message):
            return "accepts our login", [broker.CANNOT_TELL]
    return "accepts our login, and takes our messages", []


async def probe_prometheus(settings: Settings, section: PrometheusSection) -> ProbeResult:
    """Check that Prometheus accepts our samples."""
    from groundstation.devices import write_endpoint  # Imported here, as aiohttp is slow to load.

    async with write_endpoint.connect(settings, section) as endpoint:
        await endpoint.check_accepts_samples()
    return "takes our samples", []


async def probe_tnc(tnc: TncSection) -> ProbeResult:
    """Check a TNC in the way that its kind allows."""
    return await tnc_class(tnc).probe(tnc), []


async def probe_modem(modem: ModemSection) -> ProbeResult:
    """Check that the modem is installed, and that its source sends its greeting if it has one."""
    if not has_modem():
        raise StationError(MISSING_EXTRA)
    source = modem.source
    if source.greeting is None:
        return f"installed; {modem.input} is opened when the daemon starts", []
    reader, writer = await open_tcp("{}:{}".format(*modem.input_address))
    with closing(writer):
        if not (await asyncio.wait_for(reader.read(12), 3)).startswith(source.greeting):
            raise StationError(f"{modem.input} does not greet as {source.name} does")
    return f"installed, and {source.name} answers", []


async def probe_rotator(settings: RotatorSection) -> ProbeResult:
    """Read the rotator's position and limits."""
    async with hamlib.connect(settings.url) as connection:
        rotator = await Rotator.open(connection, settings)
        position, limits = await rotator.position(), rotator.limits
    ranges = "azimuth {:g} to {:g}°, elevation {:g} to {:g}°".format(
        *limits.azimuth_range_deg, *limits.elevation_range_deg
    )
    return ("at {:g}°, {:g}°; ".format(*position) if position else "") + ranges, rotator.notes()


async def probe_radio(end: RadioEnd) -> ProbeResult:
    """Read the radio's frequency."""
    async with hamlib.connect(end.url) as connection:
        radio = await Radio.open(connection, for_split=end.settings.split)
        frequency_hz = await radio.frequency_hz()
    return f"on {frequency_hz / 1e6:.4f} MHz" if frequency_hz else "connected", radio.notes(end)
