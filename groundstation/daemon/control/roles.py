"""Decides whether the user behind a request, as the kernel names them, may make it."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from groundstation.archive import permissions
from groundstation.archive.keys import KeyStore
from groundstation.base import unix_socket
from groundstation.base.errors import StationError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.messages.runs import ROLES, Role
from groundstation.operations.alarms import Finding

_CLOSED_KEY = "closed to writers"


@dataclass
class Caller:
    """The user at the other end of one connection."""

    name: str
    user_id: int
    group_ids: frozenset[int] = frozenset()
    process_id: int = 0
    """The caller's process id, or 0 if the kernel does not tell, as across containers."""
    on_hang_up: list[Callable[[], None]] = field(default_factory=list)
    """The functions to call when the caller has gone. If there are any, the connection is kept after the reply."""


class Roles:
    """Gives each caller a role by their groups. Without `[operators]`, whoever reaches the socket may do anything."""

    def __init__(self, context: DaemonContext, store: StoreWriter[KeyStore]) -> None:
        self._context, self._store = context, store
        self._groups: dict[Role, int] = {}
        self._folder_group = -1
        self._has_closed = bool(store.at_start.recall(_CLOSED_KEY))

    @property
    def socket_mode(self) -> int:
        """The socket's file mode. The folder's access list keeps strangers out, and `admit` any who get past that."""
        return 0o666 if self._groups else 0o660

    async def apply(self) -> None:
        """Take up new settings."""
        context, section = self._context, self._context.settings.file.operators
        folder, problems = context.settings.state_dir, []
        self._groups = await context.clock.in_thread(section.group_ids) if section else {}
        self._folder_group = folder.stat().st_gid
        if section:
            close = partial(permissions.close_to_writers, folder, list(self._groups.values()))
            problems = await context.clock.in_thread(close)
        elif self._has_closed:
            await context.clock.in_thread(partial(permissions.open_to_its_group, folder))
        if self._has_closed != bool(section):
            self._has_closed = bool(section)
            self._store.write_soon(lambda store: store.remember(_CLOSED_KEY, bool(section)))
        if (folder / unix_socket.NAME).exists():
            (folder / unix_socket.NAME).chmod(self.socket_mode)
        context.report(Finding(None, "permissions", "", "warning" if problems else None, "; ".join(problems[:3])))

    def role_of(self, caller: Caller) -> Role | None:
        # Root and the daemon's own user could do anything in any case.
        if self._context.settings.file.operators is None or caller.user_id in (0, os.geteuid()):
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

    def admit(self, caller: Caller, action: str, needed: Role) -> None:
        role = self.role_of(caller)
        if role is None or ROLES.index(role) < ROLES.index(needed):
            has = f"has the role {role}" if role else "has no role at this station"
            raise StationError(
                f"{caller.name} {has}, and {action} needs the role {needed}. "
                "The groups are under [operators], and joining one counts from the next login"
            )
