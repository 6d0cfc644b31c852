"""The options and the opening lines that `demo` and `bench` share."""

import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.settings.locate import find_station_file

if TYPE_CHECKING:
    from groundstation.settings.model import Settings

HttpPort = Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 9436, or any free port.")]
MqttPort = Annotated[
    int | None, typer.Option(min=0, max=65535, help="Of the embedded broker. Default: 1883, or any free port.")
]
Broker = Annotated[str | None, typer.Option(metavar="URL", help="Use this broker, not the embedded one.")]


def one_broker(url: str | None, port: int | None) -> None:
    if url and port is not None:
        raise StationError("give --mqtt-port for the embedded broker, or --mqtt for another, not both")


def program_for(settings: "Settings") -> str:
    """Return what to type to reach this station from another terminal."""
    goes_by_name = shutil.which("groundstation") or sys.argv[0].endswith(".py")
    program = "groundstation" if goes_by_name else str(Path(sys.argv[0]).absolute())
    return program if find_station_file() == settings.path.resolve() else f"{program} --config {settings.path}"


def address_lines(settings: "Settings") -> list[str]:
    assert settings.file.http and settings.file.mqtt
    return [
        f"Status page  http://{settings.file.http.listen}/",
        f"Metrics      http://{settings.file.http.listen}/metrics",
        "MQTT         {}:{}, topics groundstation/{}/#".format(*settings.file.mqtt.address, settings.name),
    ]
