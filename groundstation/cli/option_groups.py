"""Lets commands share a list of options, which Typer cannot do by itself."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any


def with_option_groups(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a command so that Typer sees, in place of each dataclass parameter, that dataclass's fields as options.

    The command is given the filled-in dataclass. A group may itself hold a group.
    """
    groups = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(function, eval_str=True).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = with_option_groups(parameter.annotation)
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    def wrapper(**values: Any) -> Any:
        for name, build in groups.items():
            values[name] = build(**{field: values.pop(field) for field in inspect.signature(build).parameters})
        return function(**values)

    wrapper.__name__, wrapper.__doc__ = function.__name__, function.__doc__
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return wrapper
