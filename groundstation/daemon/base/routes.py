"""Pairs a request's type with the function that answers it, so that the type checker holds the two together."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from groundstation.messages.requests import Request
from groundstation.messages.runs import Role

Asked = TypeVar("Asked", bound=Request[Any])


@dataclass(frozen=True)
class Route:
    """One kind of request, and its handler, which is given the operator's name and the request."""

    kind: type[Request[Any]]
    handler: Callable[[str, Any], Awaitable[object]]
    on_hang_up: Callable[[Any], None] | None = None
    """Called with the reply when the caller has gone. If it is set, the connection is kept after the reply."""
    role: Callable[[Any], Role] | None = None
    """Gives the role that a request needs, where that depends on the request."""


def route(
    kind: type[Asked],
    handler: Callable[[str, Asked], Awaitable[object]],
    on_hang_up: Callable[[Any], None] | None = None,
    role: Callable[[Asked], Role] | None = None,
) -> Route:
    return Route(kind, handler, on_hang_up, role)
