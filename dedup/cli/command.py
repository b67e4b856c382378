"""Makes a command of a function: its groups of options, its help and its exit status."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any

import typer
from typer.core import TyperArgument, TyperCommand

from dedup.cli.console import Console
from dedup.cli.options import with_bare_options_filled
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
        add = app.command(function.__name__, cls=_Command, help=description, epilog=epilog)
        add(_flattened(function))


class _Command(TyperCommand):
    """Shows arguments as their metavars are written, without Typer's braces and Python types."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, with_bare_options_filled(args))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(metavar for metavar, _ in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = filter(None, (each.get_help_record(ctx) for each in self._options(ctx)))
        for title, records in (("Arguments", self._arguments()), ("Options", list(options))):
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def _arguments(self) -> list[tuple[str, str]]:
        arguments = (each for each in self.params if isinstance(each, TyperArgument))
        return [(each.metavar or "", each.help or "") for each in arguments]

    def _options(self, ctx: Any) -> list[Any]:
        return [each for each in self.get_params(ctx) if not isinstance(each, TyperArgument)]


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
