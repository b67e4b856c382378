"""The list of commands."""

from typing import Annotated

import typer

from dedup.cli.command import register
from dedup.cli.commands import (
    bloom,
    clustering,
    comparing,
    exporting,
    filtering,
    indexing,
    passages,
    profiling,
    querying,
    reporting,
    scurve,
    stored,
    tuning,
    upkeep,
)
from dedup.version import VERSION

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog="\b\nExamples:\n"
    "  dedup scan docs/\n"
    "  dedup index docs/\n"
    "  dedup query new.txt\n\n"
    "`dedup COMMAND --help` shows a command's options.",
)
register(
    app,
    clustering.scan,
    indexing.index,
    querying.query,
    clustering.clusters,
    clustering.pairs,
    comparing.compare,
    stored.show,
    reporting.report,
    exporting.export,
    filtering.filter,
    passages.passages,
    profiling.profile,
    stored.recommend,
    indexing.info,
    upkeep.remove,
    upkeep.check,
    upkeep.rebuild,
    tuning.tune,
    scurve.scurve,
)
app.add_typer(bloom.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"dedup {VERSION}")
        raise typer.Exit


@app.callback()
def _dedup(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find near-duplicate documents, with their exact similarity."""
