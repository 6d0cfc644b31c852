"""`commands ...`: sending, following and cancelling commands."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.times import in_zone
from groundstation.cli import context
from groundstation.cli.context import Json, Last, Sat, ask
from groundstation.cli.option_groups import with_option_groups
from groundstation.cli.output import note, pairs, report, table, warn
from groundstation.cli.views import command_lines, command_table, stage
from groundstation.messages import requests
from groundstation.messages.commands import CheckName, CommandRecord, CounterStatus, Trial
from groundstation.operations.commanding.arguments import parse_arguments
from groundstation.scripting.client import NotRunning, running_procedure

_ARGUMENTS_WIDTH = 60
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
_MAX_COUNTER = 0xFFFF_FFFE
CommandId = Annotated[int, typer.Argument(metavar="ID")]


@dataclass(frozen=True)
class SendOptions:
    """The options of every command that sends something to the satellite."""

    satellite: Sat = None
    wait: Wait = False
    dry_run: DryRun = False
    yes: Yes = False
    at: At = None
    next_pass: NextPass = False
    expires: Expires = None
    as_json: Json = False


def submit(
    steps: Sequence[tuple[str, Mapping[str, str | float]]], options: SendOptions, *, is_plan: bool = False
) -> None:
    """Check the commands, ask about any hazard, queue them and report. Raise if one fails."""
    listed = [(name, dict(arguments)) for name, arguments in steps]
    trials = ask(requests.TryCommands(listed, options.satellite))
    if options.dry_run:
        return report(options.as_json, trials if is_plan else trials[0], _dry_run_lines(trials))
    hazards = list(dict.fromkeys(f"{each.name} is hazardous: {each.hazard}." for each in trials if each.hazard))
    is_accepted = options.yes
    if hazards and not is_accepted and sys.stdin.isatty():
        note(*hazards)
        is_accepted = typer.confirm(f"Send it to {trials[0].satellite}?", abort=True, err=True)
    # The answer covers only the hazards that the prompt showed, and a reload may have changed them since.
    shown = [each.hazard for each in trials if each.hazard] if is_accepted and not options.yes else None
    when = options.at, options.next_pass, options.expires
    records = ask(requests.Submit(listed, options.satellite, *when, is_accepted, running_procedure(), shown))
    for check in (check for trial in trials for check in trial.checks if check.overridden):
        warn(f"to silence the satellite, this overrides the check {check.name}: {check.detail}")
    if options.expires and not records[0].outcome:
        _warn_if_no_pass(records[0])
    if options.wait:
        records = [_follow(record) for record in records]
    if is_plan:
        report(options.as_json, records, command_table(records))
    else:
        report(options.as_json, records[0], command_lines(records[0]))
    if failed := next((each for each in records if each.outcome == "failed"), None):
        raise StationError(
            f"command {failed.id} ended as {failed.stage}" + (f": {failed.detail}" if failed.detail else "")
        )


def _warn_if_no_pass(record: CommandRecord) -> None:
    start, schedule = record.not_before or record.created, ask(requests.GetSchedule())
    slots = [slot for each in schedule if each.satellite == record.satellite for slot in each.slots]
    first = next((slot for slot in slots if slot.end > start), None)
    if first and first.start >= record.expires:
        warn(f"it will expire unsent: the first pass that could carry it begins at {in_zone(first.start)}")


def _follow(record: CommandRecord) -> CommandRecord:
    """Print each stage of a command until it ends, and return its last record."""
    last_line = None
    try:
        while not record.outcome:
            if (line := f"command {record.id}: {stage(record)}") != last_line:
                note(line)
                last_line = line
            time.sleep(0.1)
            record = ask(requests.GetCommand(record.id))
    except KeyboardInterrupt:
        note(f"Command {record.id} is still under way; `groundstation commands cancel {record.id}` withdraws it.")
        raise
    return record


def _dry_run_lines(trials: list[Trial]) -> Iterator[str]:
    for each in trials:
        yield f"{each.name} {pairs(each.arguments)} for {each.satellite}: " + (
            "it would be sent now" if each.would_send else "it would not be sent now"
        )
        yield f"Frame, with an all-zero key for any signature, and before any plug-in: {each.hex.hex()}"
        if each.hazard:
            yield f"Hazardous: {each.hazard}"
        rows = (("OVERRIDDEN" if c.overridden else "ok" if c.ok else "HOLDS", c.name, c.detail) for c in each.checks)
        yield from table(("Result", "Check", "Detail"), rows)


@commands.command()
@with_option_groups
def send(
    name: Annotated[str, typer.Argument(help="See `commands catalog`.")],
    arguments: Annotated[list[str] | None, typer.Argument(metavar="NAME=VALUE")] = None,
    *,
    options: SendOptions,
) -> None:
    """Queue one of the mission's commands."""
    submit([(name, parse_arguments(arguments or []))], options)


@commands.command()
@with_option_groups
def load(
    file: Annotated[Path, typer.Argument(help="One command on each line, as for `send`; # begins a comment.")],
    options: SendOptions,
) -> None:
    """Queue a plan. Its commands go in order, and the first failure cancels the rest."""
    from groundstation.operations.commanding.plan_file import read_plan

    orders = read_plan(context.settings().satellite(options.satellite, needs="commands").mission, file)
    submit([(order.name, order.arguments) for order in orders], options, is_plan=True)


@commands.command("list")
def list_commands(last: Last = None, as_json: Json = False) -> None:
    """List commands, with what each one waits for."""
    with context.archive() as archive:
        records = archive.commands.newest(last)
    report(as_json, records, command_table(records))


@commands.command()
def show(command_id: CommandId, as_json: Json = False) -> None:
    """Show every stage of one command."""
    with context.archive() as archive:
        record = archive.commands.get(command_id)
    report(as_json, record, command_lines(record))


@commands.command()
def cancel(command_id: CommandId, as_json: Json = False) -> None:
    """Withdraw a command that has not been sent."""
    record = ask(requests.Cancel(command_id))
    report(as_json, record, command_lines(record))


@commands.command()
def approve(
    approval_id: Annotated[str, typer.Argument(metavar="ID", help="A command's number, or a waiver's id in `status`.")],
    as_json: Json = False,
) -> None:
    """Give the second person's word for a command or a waiver, or let a command go that a reload has changed."""
    approved = ask(requests.Approve(approval_id))
    shown = ask(requests.GetCommand(int(approved.id))) if approved.id.isdecimal() else approved
    lines = [f"Approved {approved.what} for {approved.satellite}, which {approved.operator} asked for."]
    lines += [f"It is hazardous: {approved.hazard}."] if approved.hazard else []
    if isinstance(shown, CommandRecord) and shown.cause == CheckName.APPROVAL:
        lines.append(f"It is {stage(shown)}.")
    report(as_json, shown, lines)


@commands.command()
def release(
    command_id: Annotated[int | None, typer.Argument(metavar="ID")] = None,
    every: Annotated[bool, typer.Option("--all", help="Every command that the restore holds.")] = False,
    as_json: Json = False,
) -> None:
    """Let a command from a restored archive go. Be sure that it was not sent, or cancelled, after the backup."""
    if (command_id is not None) == every:
        raise StationError("name one command, or give --all")
    records = ask(requests.Release(command_id))
    report(as_json, records, command_table(records))


@commands.command()
def counter(
    satellite: Sat = None,
    set_to: Annotated[
        int | None,
        typer.Option("--set", metavar="N", min=0, max=_MAX_COUNTER, help="The last one that the satellite accepted."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show or set the last command counter used. The next command takes a higher one."""
    try:
        found = ask(requests.UseCounter(satellite, set_to))
    except NotRunning:
        from groundstation.archive import ownership

        name = context.settings().counted_satellite(satellite).name
        with context.archive(create=True) as archive:
            if set_to is not None:
                archive.commands.set_counter(name, set_to)
                ownership.note_counter_set(archive, name)
            found = CounterStatus(name, archive.commands.last_counter(name))
    report(as_json, found, [f"The last counter of {found.satellite} is {found.counter}."])


@commands.command()
def catalog(satellite: Sat = None, as_json: Json = False) -> None:
    """List the commands that the mission defines."""
    mission = context.settings_or_defaults().satellite(satellite, needs="commands").mission
    found, rows = [], []
    for name, command in mission.commands.items():
        arguments = {
            key: each.allowed + ("" if each.default is None else f" (default {each.default})")
            for key, each in command.asked.items()
        }
        found.append({"name": name, "arguments": arguments, "hazard": command.hazard, "help": command.help})
        does = command.help + (" (hazardous)" if command.hazard else "")
        # Many arguments get a line each, or they would widen every row.
        is_long = len(pairs(arguments)) > _ARGUMENTS_WIDTH
        first, *rest = [pairs({key: each}) for key, each in arguments.items()] if is_long else [pairs(arguments)]
        rows += [(name, first, does), *(("", each, "") for each in rest)]
    report(as_json, found, table(("Command", "Arguments", "Does"), rows))
