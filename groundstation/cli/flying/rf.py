"""`rf ...`: seeing and setting the satellite's RF boards."""

from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.serialise import members
from groundstation.base.times import in_zone
from groundstation.cli import context
from groundstation.cli.context import Json, Sat, ask
from groundstation.cli.flying.commanding import SendOptions, submit
from groundstation.cli.option_groups import with_option_groups
from groundstation.cli.output import note, number, pairs, report, table
from groundstation.messages.requests import GetStatus
from groundstation.pansat.requests import GetRfState, RunCheckout
from groundstation.rf.boards.reported import RfSettings, path_text
from groundstation.rf.boards.states import all_states

rf = context.group("See and set the satellite's RF boards.")


class SideOption(StrEnum):
    """Which path `rf set` chooses: the receiver's or the transmitter's."""

    RX = "rx"
    TX = "tx"


def _levels(switches: dict[str, int | None]) -> list[object]:
    return ["X" if level is None else level for level in switches.values()]


@rf.command()
def states(as_json: Json = False) -> None:
    """List the 16 board states and their switch lines."""
    found = all_states()
    rows = []
    for s in found:
        mark = "primary" if s.primary else ""
        rows.append((s.mode, *s.powered, f"DCS-{s.controller}", *_levels(s.switches), s.lna_switch, s.hpa_relay, mark))
    headings = ("Mode", "Amplifier", "Oscillator", "Controller", *found[0].switches, "LNA switch", "HPA relay", "")
    report(as_json, found, table(headings, rows))


@rf.command()
def show(satellite: Sat = None, as_json: Json = False) -> None:
    """Show the commanded and the reported state side by side."""
    state = ask(GetRfState(satellite))

    def column(settings: RfSettings) -> Iterator[str]:
        rx, tx = settings.rx, settings.tx
        for side, extra in ((rx, rx and rx.lna_switch), (tx, tx and tx.hpa_relay)):
            yield path_text(side)
            yield " ".join(map(str, _levels(side.switches))) if side else "-"
            yield str(extra) if side else "-"
        yield number(settings.power_dbm, "g", " dBm")
        yield number(settings.hpa_control_v, ".2f", " V")
        yield settings.mode or "-"
        yield {True: "on", False: "OFF", None: "-"}[settings.transmitter_on]
        yield number(settings.receive_draw_w, ".2f", " W")
        yield number(settings.transmit_draw_w, ".2f", " W")

    lines = "  SW1 2 3 4 5 6A 6B"
    labels = (
        "Receive path",
        lines,
        "  LNA switch",
        "Transmit path",
        lines,
        "  HPA relay",
        "HPA output",
        "  control",
        "Data mode",
        "Transmitter",
        "Draw, receiving",
        "Draw, transmitting",
    )
    rows = [
        (*row, "DIFFERS" if "-" not in row and row[1] != row[2] else "")
        for row in zip(labels, column(state.commanded), column(state.reported), strict=True)
    ]
    heard = "Nothing has been reported yet"
    if state.reported_at:
        provisional = ", with a change still provisional" if state.is_provisional else ""
        heard = f"Reported at {in_zone(state.reported_at)}{provisional}"
    report(as_json, state, [*table(("", "Commanded", "Reported", ""), rows), heard + "."])


@rf.command("set")
@with_option_groups
def set_path(
    side: Annotated[SideOption, typer.Argument(case_sensitive=False)],
    amplifier: Annotated[int, typer.Option(min=1, max=2, help="LNA for rx, HPA for tx.")],
    oscillator: Annotated[int, typer.Option(min=1, max=2)],
    controller: Annotated[str, typer.Option(metavar="A|B")],
    options: SendOptions,
) -> None:
    """Choose the receive or transmit path. The satellite goes back unless the new one works."""
    arguments: dict[str, str | float] = {"amplifier": amplifier, "oscillator": oscillator, "controller": controller}
    submit([(f"set_{side}_path", arguments)], options)


@rf.command(context_settings={"ignore_unknown_options": True})
@with_option_groups
def power(dbm: Annotated[int, typer.Argument(help="0 to 37.")], options: SendOptions) -> None:
    """Set the HPA's output. Raising it is refused while an amplifier is hot."""
    submit([("set_power", {"dbm": dbm})], options)


@rf.command()
@with_option_groups
def mode(name: Annotated[str, typer.Argument(help="spread or narrow.")], options: SendOptions) -> None:
    """Choose the data mode. The satellite goes back unless the new one works."""
    submit([("set_mode", {"mode": name})], options)


@rf.command()
@with_option_groups
def off(options: SendOptions) -> None:
    """Silence the satellite's transmitter. This jumps the queue, and goes even on a full disk or stale elements."""
    submit([("transmitter_off", {})], options)


@rf.command()
@with_option_groups
def on(options: SendOptions) -> None:
    """Let the satellite transmit again."""
    submit([("transmitter_on", {})], options)


@rf.command()
def checkout(satellite: Sat = None, as_json: Json = False) -> None:
    """Find the faulty parts. It tries every spare, and leaves the satellite on a working path."""
    if ask(GetStatus()).armed:
        note("Each dead part takes about a minute. `watch` shows the commands, and `disarm` stops them.")
    found = ask(RunCheckout(satellite), timeout_s=None)
    paths = [f"{side} {pairs(members(getattr(found, side)))}" for side in ("rx", "tx")]
    rows = [(each.part, each.health, each.detail) for each in found.verdicts]
    summary = [f"Faulty: {', '.join(found.faulty) or 'none found'}.", f"Left on {'; '.join(paths)}."]
    report(as_json, found, [*table(("Part", "Health", "Evidence"), rows), *summary])
    if not found.is_complete:
        raise StationError("the checkout did not finish; run it again early in a high pass")
