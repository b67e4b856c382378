"""Makes a command of a function: its groups of options, its help and its exit status."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any

import typer

from dedup.cli.console import Console
from dedup.cli.status import exit_status

_EXAMPLES = "Examples:"


def register(app: typer.Typer, *functions: Callable[..., None]) -> None:
    """Add each function as a command. Its docstring is its help, and ends with `Examples:`.

    A parameter whose type is a dataclass stands for that class's fields, so that options which
    commands share are declared once.
    """
    for function in functions:
        description, _, examples = (inspect.getdoc(function) or "").partition(_EXAMPLES)
        # Click does not rewrap a paragraph that starts with \b.
        epilog = f"\b\n{_EXAMPLES}{examples}"
        app.command(function.__name__, help=description, epilog=epilog)(_flattened(function))


def _flattened(function: Callable[..., None]) -> Callable[..., None]:
    flat: list[inspect.Parameter] = []
    groups: dict[str, tuple[Any, list[str]]] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            members = inspect.signature(parameter.annotation).parameters
            groups[name] = parameter.annotation, list(members)
            flat += members.values()
        else:
            flat.append(parameter)

    def command(**values: Any) -> None:
        built = {
            name: group(**{member: values.pop(member) for member in members})
            for name, (group, members) in groups.items()
        }
        console = next((each for each in built.values() if isinstance(each, Console)), Console())
        with exit_status(), console:
            function(**values, **built)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    command.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return command
