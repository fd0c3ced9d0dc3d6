"""The application, to which each module of `commands` adds its own."""

from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from tuneloop.cli.output import print_error_json


class _Commands(TyperGroup):
    """Keeps the promise of `--json` when the command line itself is wrong."""

    def invoke(self, ctx: Any) -> Any:
        as_json = "--json" in ctx.args
        try:
            return super().invoke(ctx)
        except Exception as error:
            # By its method: Typer does not export the class of usage errors.
            if as_json and hasattr(error, "format_message"):
                print_error_json(error.format_message())
            raise


app = typer.Typer(
    cls=_Commands,
    help="Tune superconducting qubits in a closed loop.\n\n"
    "Start with: tuneloop optimize drag --qubit 0",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            help="Print the version.",
            is_eager=True,
            callback=lambda asked: _version(asked),
        ),
    ] = False,
) -> None:
    pass


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"tuneloop {version('tuneloop')}")
        raise typer.Exit
