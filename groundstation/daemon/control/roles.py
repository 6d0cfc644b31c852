"""Who is asking, as the kernel says, and whether they may."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from groundstation import unix_socket
from groundstation.archive import permissions
from groundstation.daemon.base.commons import Commons
from groundstation.errors import StationError
from groundstation.messages import requests
from groundstation.messages.runs import ROLES, Role
from groundstation.operations.alarms import Finding

_CLOSED_KEY = "closed to writers"


@dataclass
class Caller:
    """The user at the other end of one connection."""

    name: str
    user_id: int
    group_ids: frozenset[int] = frozenset()
    on_hang_up: list[Callable[[], None]] = field(default_factory=list)
    """If there are any, the connection is kept after the reply."""


class Roles:
    """Without `[operators]`, whoever can reach the socket may do anything."""

    def __init__(self, commons: Commons) -> None:
        self._commons = commons
        self._groups: dict[Role, int] = {}
        self._folder_group = -1
        self._has_closed = bool(commons.archivist.at_start.recall(_CLOSED_KEY))

    @property
    def socket_mode(self) -> int:
        """The folder's access list keeps strangers from the socket, and `admit` any who get past that."""
        return 0o666 if self._groups else 0o660

    async def apply(self) -> None:
        """Takes up new settings."""
        commons, section = self._commons, self._commons.settings.file.operators
        folder, problems = commons.settings.state_dir, []
        self._groups = await commons.clock.in_thread(section.group_ids) if section else {}
        self._folder_group = folder.stat().st_gid
        if section:
            close = partial(permissions.close_to_writers, folder, list(self._groups.values()))
            problems = await commons.clock.in_thread(close)
        elif self._has_closed:
            await commons.clock.in_thread(partial(permissions.open_to_its_group, folder))
        if self._has_closed != bool(section):
            self._has_closed = bool(section)
            commons.archivist.write_soon(lambda archive: archive.remember(_CLOSED_KEY, bool(section)))
        if (folder / unix_socket.NAME).exists():
            (folder / unix_socket.NAME).chmod(self.socket_mode)
        commons.report(Finding(None, "permissions", "", "warning" if problems else None, "; ".join(problems[:3])))

    def role_of(self, caller: Caller) -> Role | None:
        # Root and the daemon's own user could do anything in any case.
        if self._commons.settings.file.operators is None or caller.user_id in (0, os.geteuid()):
            return "director"
        groups = dict(self._groups)
        is_in_folders_group = self._folder_group in caller.group_ids or not groups
        held = {role for role, group in groups.items() if group in caller.group_ids}
        if is_in_folders_group:
            held.add("observer")
            if "operator" not in groups and self._folder_group != groups.get("observer"):
                held.add("operator")
        if "operator" in held and "director" not in groups:
            held.add("director")
        return max(held, key=ROLES.index, default=None)

    def needed_for(self, request: requests.Request[Any]) -> Role:
        section = self._commons.settings.file.operators
        if isinstance(request, requests.Approve) and section:
            return section.approver
        if isinstance(request, requests.UseCounter) and request.set_to is None:
            return "observer"
        return request.role

    def admit(self, caller: Caller, request: requests.Request[Any]) -> None:
        role, needed = self.role_of(caller), self.needed_for(request)
        if role is None or ROLES.index(role) < ROLES.index(needed):
            has = f"has the role {role}" if role else "has no role at this station"
            raise StationError(
                f"{caller.name} {has}, and {request.action} needs the role {needed}. "
                "The groups are under [operators], and joining one counts from the next login"
            )
