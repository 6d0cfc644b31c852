"""`alarms ...`."""

from typing import Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.cli import context
from groundstation.cli.context import Json, ask
from groundstation.cli.output import report
from groundstation.cli.views import alarm_table
from groundstation.messages import requests
from groundstation.messages.alarms import Alarm

alarms = context.group("List, acknowledge and shelve alarms.")
AlarmId = Annotated[str, typer.Argument(metavar="ALARM", help="As `alarms list` shows it.")]


def _show_alarms(found: list[Alarm], as_json: bool) -> None:
    report(as_json, found, alarm_table(found))


@alarms.command("list")
def list_alarms(as_json: Json = False) -> None:
    """List the open alarms."""
    _show_alarms(ask(requests.GetStatus()).alarms, as_json)


@alarms.command()
def ack(
    alarm: Annotated[str | None, typer.Argument(metavar="ALARM", help="As `alarms list` shows it.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Every open alarm.")] = False,
    as_json: Json = False,
) -> None:
    """Acknowledge an alarm. It closes once its cause has gone."""
    if bool(alarm) == every:
        raise StationError("name one alarm, or give --all")
    _show_alarms(ask(requests.Acknowledge(alarm)), as_json)


@alarms.command()
def shelve(
    alarm: AlarmId,
    until: Annotated[str, typer.Option(metavar="TIME", help="A time, or a span such as 90m.")] = "1d",
    as_json: Json = False,
) -> None:
    """Set an alarm aside for a time, even if it comes and goes."""
    _show_alarms(ask(requests.Shelve(alarm, until)), as_json)


@alarms.command()
def unshelve(alarm: AlarmId, as_json: Json = False) -> None:
    """Take an alarm off the shelf."""
    _show_alarms(ask(requests.Shelve(alarm)), as_json)
