"""Tries each device and outlet for `doctor`. Nothing here transmits, tunes or moves anything."""

import asyncio
import os
import time
from contextlib import closing
from pathlib import Path

from groundstation.devices import broker, hamlib
from groundstation.devices.link import open_tcp
from groundstation.devices.radio import Radio
from groundstation.devices.rotator import Rotator
from groundstation.errors import StationError
from groundstation.messages.published import Message
from groundstation.messages.status import DeviceNote
from groundstation.protocol.waveform import MISSING_EXTRA, has_modem
from groundstation.serialise import to_json
from groundstation.settings.addresses import serial_port
from groundstation.settings.load import Settings
from groundstation.settings.modem import ModemSection
from groundstation.settings.sections import MqttSection, PrometheusSection, RadioEnd, RotatorSection, TncSection
from groundstation.times import iso

Found = tuple[str, list[DeviceNote]]
"""How it stands, and what else was found out. A probe raises if the device is of no use."""


async def of_broker(settings: Settings, mqtt: MqttSection) -> Found:
    if mqtt.embedded:
        return "embedded; it starts with the daemon", []
    message = Message(f"groundstation/{settings.name}/doctor", to_json({"time": iso(time.time())}))
    async with broker.connect(settings, mqtt, f"groundstation-doctor-{os.getpid()}") as client:
        if client.gives_reasons:
            await client.publish(message)
        elif not await client.publish_and_hear(message):
            return "accepts our login", [broker.CANNOT_TELL]
    return "accepts our login, and takes our messages", []


async def of_prometheus(settings: Settings, section: PrometheusSection) -> Found:
    from groundstation.devices import write_endpoint  # Here, as aiohttp is slow to load.

    async with write_endpoint.connect(settings, section) as endpoint:
        await endpoint.check_it_takes_samples()
    return "takes our samples", []


async def of_tnc(tnc: TncSection) -> Found:
    if tnc.url.lower().startswith("serial:"):
        # Opening a serial port raises RTS, which keys some transmitters.
        device, _ = serial_port(tnc.url)
        if not (Path(device).is_char_device() and os.access(device, os.R_OK | os.W_OK)):
            raise StationError(f"{device} is missing, or not open to you (group dialout)")
        return f"{device} is there", []
    _, writer = await open_tcp(tnc.url)
    writer.close()
    return "accepts a connection", []


async def of_modem(modem: ModemSection) -> Found:
    if not has_modem():
        raise StationError(MISSING_EXTRA)
    if modem.input_kind != "rtl_tcp":
        return f"installed; {modem.input} is opened when the daemon starts", []
    reader, writer = await open_tcp("{}:{}".format(*modem.input_address))
    with closing(writer):
        if not (await asyncio.wait_for(reader.read(12), 3)).startswith(b"RTL0"):
            raise StationError(f"{modem.input} does not greet as rtl_tcp does")
    return "installed, and rtl_tcp answers", []


async def of_rotator(settings: RotatorSection) -> Found:
    async with hamlib.connect(settings.url) as connection:
        rotator = await Rotator.open(connection, settings)
        position, limits = await rotator.position(), rotator.limits
    ranges = "azimuth {:g} to {:g}°, elevation {:g} to {:g}°".format(
        *limits.azimuth_range_deg, *limits.elevation_range_deg
    )
    return ("at {:g}°, {:g}°; ".format(*position) if position else "") + ranges, rotator.notes()


async def of_radio(end: RadioEnd) -> Found:
    async with hamlib.connect(end.url) as connection:
        radio = await Radio.open(connection, for_split=end.settings.split)
        frequency_hz = await radio.frequency_hz()
    return f"on {frequency_hz / 1e6:.4f} MHz" if frequency_hz else "connected", radio.notes(end)
