"""The tables of the station file that are about other people: operators, partner stations and SatNOGS."""

import grp
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from groundstation.base.tables import Name, Table
from groundstation.messages.runs import Role
from groundstation.settings.addresses import HttpUrl


def _group_id(group: str | int) -> int:
    try:
        return group if isinstance(group, int) else int(group) if group.isdecimal() else grp.getgrnam(group).gr_gid
    except KeyError:
        raise ValueError(f"this host has no group {str(group)[:40]!r}; `addgroup` makes one") from None


def _known_group(group: str | int) -> str | int:
    if not 0 <= _group_id(group) < 0xFFFF_FFFF:
        raise ValueError("that is no group's number")
    return group


Group = Annotated[str | int, AfterValidator(_known_group)]


class OperatorsSection(Table):
    """`[operators]`: who may do what, by Unix group."""

    observer_group: Group | None = None
    operator_group: Group | None = None
    director_group: Group | None = None
    second_person: bool = False
    approver: Literal["operator", "director"] = "operator"
    silence_alone: bool = False

    def group_ids(self) -> dict[Role, int]:
        """Return the Unix group id of each role that has a group."""
        named: dict[Role, str | int | None] = {
            "observer": self.observer_group,
            "operator": self.operator_group,
            "director": self.director_group,
        }
        return {role: _group_id(group) for role, group in named.items() if group is not None}


class PartnersSection(Table):
    """`[partners]`: the stations, on the same broker, whose frames are taken in."""

    stations: Annotated[tuple[Name, ...], Field(min_length=1, max_length=32)]
    turn_s: Annotated[float, Field(ge=20, le=300)] = 30.0


class SatnogsSection(Table):
    """`[satnogs]`: the satellites whose frames are given to SatNOGS, or to another server that speaks SiDS."""

    satellites: Annotated[tuple[str, ...], Field(min_length=1)]
    url: HttpUrl = "https://db.satnogs.org/api/telemetry/"
    token_file: str | None = None
