"""The RF boards: `rf ...`, and `power`."""

from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated

import typer

from groundstation.cli import context
from groundstation.cli.commanding import At, DryRun, Expires, NextPass, Sending, Wait, Yes, submit
from groundstation.cli.context import Json, Sat, ask, number_option
from groundstation.cli.output import note, number, pairs, report, table
from groundstation.errors import StationError
from groundstation.messages.requests import GetStatus
from groundstation.pansat.boards.reported import RfSettings, path_text
from groundstation.pansat.requests import GetRfState, RunCheckout
from groundstation.serialise import members
from groundstation.times import in_zone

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
    from groundstation.pansat.boards.states import all_states

    found = all_states()
    rows = [
        (
            s.mode,
            *s.powered,
            f"DCS-{s.controller}",
            *_levels(s.switches),
            s.lna_switch,
            s.hpa_relay,
            "primary" * s.primary,
        )
        for s in found
    ]
    report(
        as_json,
        found,
        lambda: table(
            [
                ("Mode", "Amplifier", "Oscillator", "Controller", *found[0].switches, "LNA switch", "HPA relay", ""),
                *rows,
            ]
        ),
    )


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
    heard = (
        f"Reported at {in_zone(state.reported_at)}" + ", with a change still provisional" * state.is_provisional
        if state.reported_at
        else "Nothing has been reported yet"
    )
    report(as_json, state, lambda: [*table([("", "Commanded", "Reported", ""), *rows]), heard + "."])


@rf.command("set")
def set_path(
    side: Annotated[SideOption, typer.Argument(case_sensitive=False)],
    amplifier: Annotated[int, typer.Option(min=1, max=2, help="LNA for rx, HPA for tx.")],
    oscillator: Annotated[int, typer.Option(min=1, max=2)],
    controller: Annotated[str, typer.Option(metavar="A|B")],
    satellite: Sat = None,
    wait: Wait = False,
    dry_run: DryRun = False,
    yes: Yes = False,
    at: At = None,
    next_pass: NextPass = False,
    expires: Expires = None,
    as_json: Json = False,
) -> None:
    """Choose the receive or transmit path. The satellite goes back unless the new one works."""
    arguments: dict[str, str | float] = {"amplifier": amplifier, "oscillator": oscillator, "controller": controller}
    submit([(f"set_{side}_path", arguments)], Sending(satellite, wait, dry_run, as_json, yes, at, next_pass, expires))


@rf.command(context_settings={"ignore_unknown_options": True})
def power(
    dbm: Annotated[int, typer.Argument(help="0 to 37.")],
    satellite: Sat = None,
    wait: Wait = False,
    dry_run: DryRun = False,
    yes: Yes = False,
    at: At = None,
    next_pass: NextPass = False,
    expires: Expires = None,
    as_json: Json = False,
) -> None:
    """Set the HPA's output. Raising it is refused while an amplifier is hot."""
    submit([("set_power", {"dbm": dbm})], Sending(satellite, wait, dry_run, as_json, yes, at, next_pass, expires))


@rf.command()
def mode(
    name: Annotated[str, typer.Argument(help="spread or narrow.")],
    satellite: Sat = None,
    wait: Wait = False,
    dry_run: DryRun = False,
    yes: Yes = False,
    at: At = None,
    next_pass: NextPass = False,
    expires: Expires = None,
    as_json: Json = False,
) -> None:
    """Choose the data mode. The satellite goes back unless the new one works."""
    submit([("set_mode", {"mode": name})], Sending(satellite, wait, dry_run, as_json, yes, at, next_pass, expires))


@rf.command()
def off(
    satellite: Sat = None,
    wait: Wait = False,
    dry_run: DryRun = False,
    yes: Yes = False,
    at: At = None,
    next_pass: NextPass = False,
    expires: Expires = None,
    as_json: Json = False,
) -> None:
    """Silence the satellite's transmitter. This jumps the queue, and goes even on a full disk or stale elements."""
    submit([("transmitter_off", {})], Sending(satellite, wait, dry_run, as_json, yes, at, next_pass, expires))


@rf.command()
def on(
    satellite: Sat = None,
    wait: Wait = False,
    dry_run: DryRun = False,
    yes: Yes = False,
    at: At = None,
    next_pass: NextPass = False,
    expires: Expires = None,
    as_json: Json = False,
) -> None:
    """Let the satellite transmit again."""
    submit([("transmitter_on", {})], Sending(satellite, wait, dry_run, as_json, yes, at, next_pass, expires))


@rf.command()
def checkout(satellite: Sat = None, as_json: Json = False) -> None:
    """Find the faulty parts. It tries every spare, and leaves the satellite on a working path."""
    if ask(GetStatus()).armed:
        note("Each dead part takes about a minute. `watch` shows the commands, and `disarm` stops them.")
    found = ask(RunCheckout(satellite), timeout_s=None)
    paths = [f"{side} {pairs(members(getattr(found, side)))}" for side in ("rx", "tx")]
    rows = [(each.part, each.health, each.detail) for each in found.verdicts]
    report(
        as_json,
        found,
        lambda: [
            *table([("Part", "Health", "Evidence"), *rows]),
            f"Faulty: {', '.join(found.faulty) or 'none found'}.",
            "Left on " + "; ".join(paths) + ".",
        ],
    )
    if not found.is_complete:
        raise StationError("the checkout did not finish; run it again early in a high pass")


def board_power(
    output_w: Annotated[float, number_option(help="The HPA's RF output.", low=0, high=5.02)] = 5.0,
    amplifier: Annotated[int, typer.Option(min=1, max=2, help="HPA-2 needs the relay's coil.")] = 1,
    pass_minutes: Annotated[float, number_option(help="For the energy of a pass.", low=0, high=1e6)] = 8.0,
    transmit_share: Annotated[float, number_option(help="Of the pass, spent transmitting.", low=0, high=1)] = 0.5,
    satellite: Sat = None,
    as_json: Json = False,
) -> None:
    """Work out what the RF boards draw, and the energy of a pass."""
    from groundstation.pansat.boards.power import pass_energy_j, power_draw

    parts = context.settings_or_defaults().satellite(satellite, needs="rf_boards").mission.rf_boards
    assert parts is not None
    found, rows, energies = {}, [], []
    for name, label, is_worst in (("worst_case", "spares powered", True), ("one_path", "one path", False)):
        receive, transmit = (
            power_draw(parts, "rx", worst_case=is_worst),
            power_draw(parts, "tx", amplifier, output_w, worst_case=is_worst),
        )
        energy_j = pass_energy_j(receive, transmit, pass_minutes * 60, transmit_share)
        found[name] = {"receive": receive, "transmit": transmit, "pass_energy_j": energy_j}
        rows += [
            (f"{state}, {label}", *(f"{watts:.3f} W" for watts in members(draw).values()))
            for state, draw in (("Receive", receive), ("Transmit", transmit))
        ]
        energies.append(f"{energy_j:.0f} J with {label}")
    closing = f"A pass of {pass_minutes:g} min, {transmit_share:.0%} of it at {output_w:g} W out, "
    closing += f"takes {', or '.join(energies)}."
    report(as_json, found, lambda: [*table([("State", "Switching", "LNA", "HPA", "Total"), *rows]), closing])
