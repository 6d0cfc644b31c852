"""`procedure ...`."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated, Literal

import typer

from groundstation.base.errors import StationError
from groundstation.base.times import in_zone
from groundstation.cli import context
from groundstation.cli.context import Behaviour, Faults, Json, Last, Sat, Seed, SimulatedMission, Values, ask
from groundstation.cli.output import note, report, table
from groundstation.messages.procedures import SteerProcedure
from groundstation.messages.runs import ProcedureRun

procedure = context.group("Run Python scripts that fly a pass, and rehearse them.")


def _lines(run: ProcedureRun) -> Iterator[str]:
    yield run.headline
    yield from table(("Time", "Step"), ((in_zone(each.time), each.text) for each in run.steps), empty="No steps.")


@procedure.command()
def run(
    file: Annotated[Path, typer.Argument(metavar="FILE.py")],
    arguments: Annotated[list[str] | None, typer.Argument(help="For the script. Put -- before any options.")] = None,
    next_pass: Annotated[bool, typer.Option("--next-pass", "--at-aos", help="Begin at the next AOS.")] = False,
    rehearse: Annotated[
        bool, typer.Option("--rehearse", help="Against the simulator, fast. Nothing real is touched.")
    ] = False,
    faults: Faults = None,
    values: Values = None,
    behaviour: Behaviour = None,
    mission: SimulatedMission = None,
    seed: Seed = 0,
    satellite: Sat = None,
    as_json: Json = False,
) -> None:
    """Run a script as you, with its steps on record. If it fails or is stopped, what it queued is withdrawn."""
    from groundstation.apps.rehearsal import RehearsalOptions, rehearsing
    from groundstation.scripting import runner, station

    script = runner.Script.read(file)
    if (faults or values or behaviour or mission) and not rehearse:
        raise StationError("--fault is for --rehearse, as are --value, --behaviour and --mission")
    options = RehearsalOptions(
        seed, faults or [], values or [], str(behaviour.absolute()) if behaviour else None, mission
    )
    if rehearse:
        note("REHEARSAL: the simulator, armed, from the start of a high pass. Nothing is transmitted.")
    station.step_watchers.append(lambda time, text: note(f"{in_zone(time)[11:]}  {text}"))
    station.default_satellite = satellite
    with (
        rehearsing(context.settings_or_defaults(), satellite, options)
        if rehearse
        else nullcontext(context.station_file()) as path,
        redirect_stdout(sys.stderr) if as_json else nullcontext(),
    ):
        before = runner.wait_for_next_pass if next_pass or rehearse else lambda: None
        result = runner.run_procedure(path, script, arguments or [], before)
    report(as_json, result, [result.headline] if result.state == "succeeded" else [])
    if result.state != "succeeded":
        raise StationError(f"procedure {result.id}, {result.name}, {result.state}: {result.detail}")


@procedure.command("list")
def list_procedures(last: Last = 50, as_json: Json = False) -> None:
    """List procedures, running and ended."""
    with context.archive() as archive:
        runs = archive.procedures.newest(last or 50)
    rows = [
        (r.id, in_zone(r.began), r.name, r.operator, r.state, r.detail or "".join(s.text for s in r.steps[-1:]))
        for r in runs
    ]
    report(as_json, runs, table(("Id", "Begun", "File", "Operator", "State", "Last"), rows, empty="No procedures."))


@procedure.command()
def show(run_id: Annotated[int, typer.Argument(metavar="ID")], as_json: Json = False) -> None:
    """Show every step of one."""
    with context.archive() as archive:
        found = archive.procedures.get(run_id)
    report(as_json, found, _lines(found))


def _add_steering_command(choice: Literal["pause", "resume", "stop"], help: str) -> None:
    @procedure.command(choice, help=help)
    def command(run_id: Annotated[int | None, typer.Argument(metavar="[ID]")] = None, as_json: Json = False) -> None:
        steered = ask(SteerProcedure(choice, run_id))
        report(as_json, steered, [steered.headline])


_add_steering_command("pause", "Hold its commands, and the script at its next request.")
_add_steering_command("resume", "Let it go on.")
_add_steering_command("stop", "End it, and withdraw what it has queued.")
