"""Sending, following and cancelling commands."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from groundstation.cli import context
from groundstation.cli.context import Json, Sat, ask
from groundstation.cli.output import note, pairs, report, table, warn, when
from groundstation.cli.views import command_lines, command_table, stage
from groundstation.errors import StationError
from groundstation.serialise import plain

commands = context.group("Send, list, show and cancel commands.")

Wait = Annotated[bool, typer.Option("--wait", help="Follow it to its end; exit non-zero unless it succeeds.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the frame and every check, and queue nothing.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Confirm a hazardous command without being asked.")]
At = Annotated[str | None, typer.Option(metavar="TIME", help="Not before this time, or this span from now.")]
NextPass = Annotated[
    bool, typer.Option("--next-pass", help="Not before the next AOS; with --at, the first after that time.")
]
Expires = Annotated[
    str | None, typer.Option(metavar="TIME", help="A time, or a span such as 30m. Default: the end of its pass.")
]
CommandId = Annotated[int, typer.Argument(metavar="ID")]


@dataclass(frozen=True)
class Sending:
    """The options that every command which sends something has in common."""

    satellite: str | None
    wait: bool
    dry_run: bool
    as_json: bool
    yes: bool = False
    at: str | None = None
    next_pass: bool = False
    expires: str | None = None


def submit(steps: Sequence[tuple[str, Mapping[str, str | float]]], how: Sending, *, is_plan: bool = False) -> None:
    trials = ask("dry_run", steps=steps, satellite=how.satellite)
    if how.dry_run:
        return report(how.as_json, trials if is_plan else trials[0], lambda: _dry_run_lines(trials))
    hazards = list(
        dict.fromkeys(f"{each['name']} is hazardous: {each['hazard']}." for each in trials if each["hazard"])
    )
    is_accepted = how.yes
    if hazards and not is_accepted and sys.stdin.isatty():
        note(*hazards)
        is_accepted = typer.confirm(f"Send it to {trials[0]['satellite']}?", abort=True, err=True)
    records = ask(
        "submit",
        steps=steps,
        satellite=how.satellite,
        at=how.at,
        next_pass=how.next_pass,
        expires=how.expires,
        accept_hazards=is_accepted,
    )
    if how.expires and not records[0]["outcome"]:
        _warn_if_no_pass(records[0])
    if how.wait:
        records = [_follow(record) for record in records]
    report(
        how.as_json,
        records if is_plan else records[0],
        lambda: command_table(records) if is_plan else command_lines(records[0]),
    )
    if failed := next((each for each in records if each["outcome"] == "failed"), None):
        raise StationError(
            f"command {failed['id']} ended as {failed['stage']}" + (f": {failed['detail']}" if failed["detail"] else "")
        )


def _warn_if_no_pass(record: Any) -> None:
    start, schedule = record["not_before"] or record["created"], ask("schedule")
    slots = [slot for each in schedule if each["satellite"] == record["satellite"] for slot in each["slots"]]
    first = next((slot for slot in slots if slot["end"] > start), None)
    if first and first["start"] >= record["expires"]:
        warn(f"it will expire unsent: the first pass that could carry it begins at {when(first['start'])}")


def _follow(record: Any) -> Any:
    told = None
    try:
        while not record["outcome"]:
            if (news := f"command {record['id']}: {stage(record)}") != told:
                note(told := news)
            time.sleep(0.1)
            record = ask("command", id=record["id"])
    except KeyboardInterrupt:
        note(f"Command {record['id']} is still under way; `groundstation commands cancel {record['id']}` withdraws it.")
        raise
    return record


def _dry_run_lines(trials: Any) -> Iterator[str]:
    for each in trials:
        yield f"{each['name']} {pairs(each['arguments'])} for {each['satellite']}: " + (
            "it would be sent now" if each["would_send"] else "it would not be sent now"
        )
        yield f"Frame, with any signature made by an all-zero key: {each['hex']}"
        if each["hazard"]:
            yield f"Hazardous: {each['hazard']}"
        yield from table(
            [
                ("Result", "Check", "Detail"),
                *(("ok" if c["ok"] else "HOLDS", c["name"], c["detail"]) for c in each["checks"]),
            ]
        )


@commands.command()
def send(
    name: Annotated[str, typer.Argument(help="See `commands catalog`.")],
    arguments: Annotated[list[str] | None, typer.Argument(metavar="NAME=VALUE")] = None,
    satellite: Sat = None,
    wait: Wait = False,
    dry_run: DryRun = False,
    yes: Yes = False,
    at: At = None,
    next_pass: NextPass = False,
    expires: Expires = None,
    as_json: Json = False,
) -> None:
    """Queue one of the mission's commands."""
    from groundstation.operations.words import parse_arguments

    submit(
        [(name, parse_arguments(arguments or []))],
        Sending(satellite, wait, dry_run, as_json, yes, at, next_pass, expires),
    )


@commands.command()
def load(
    file: Annotated[Path, typer.Argument(help="One command on each line, as for `send`; # begins a comment.")],
    satellite: Sat = None,
    wait: Wait = False,
    dry_run: DryRun = False,
    yes: Yes = False,
    at: At = None,
    next_pass: NextPass = False,
    expires: Expires = None,
    as_json: Json = False,
) -> None:
    """Queue a plan. Its commands go in order, and the first failure cancels the rest."""
    from groundstation.operations.plan_file import read_plan

    orders = read_plan(context.settings().satellite(satellite, needs="commands").mission, file)
    submit(
        [(order.name, order.arguments) for order in orders],
        Sending(satellite, wait, dry_run, as_json, yes, at, next_pass, expires),
        is_plan=True,
    )


@commands.command("list")
def list_commands(
    last: Annotated[int | None, typer.Option(min=1, max=10**9, help="Only the newest.")] = None, as_json: Json = False
) -> None:
    """List commands, with what each one waits for."""
    with context.archive() as archive:
        records = archive.commands.newest(last)
    report(as_json, records, lambda: command_table(plain(records)))


@commands.command()
def show(command_id: CommandId, as_json: Json = False) -> None:
    """Show every stage of one command."""
    with context.archive() as archive:
        record = archive.commands.get(command_id)
    report(as_json, record, lambda: command_lines(plain(record)))


@commands.command()
def cancel(command_id: CommandId, as_json: Json = False) -> None:
    """Withdraw a command that has not been sent."""
    record = ask("cancel", id=command_id)
    report(as_json, record, lambda: command_lines(record))


@commands.command()
def catalog(satellite: Sat = None, as_json: Json = False) -> None:
    """List the commands that the mission defines."""
    mission = context.settings_or_defaults().satellite(satellite, needs="commands").mission
    arguments = {
        name: {each.name: each.allowed for each in command.arguments} for name, command in mission.commands.items()
    }
    found = [
        {"name": name, "arguments": arguments[name], "hazard": c.hazard, "help": c.help}
        for name, c in mission.commands.items()
    ]
    rows = [
        (name, pairs(arguments[name]), c.help + (" (hazardous)" if c.hazard else ""))
        for name, c in mission.commands.items()
    ]
    report(as_json, found, lambda: table([("Command", "Arguments", "Does"), *rows]))
