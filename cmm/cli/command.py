"""What every command has: ``--quiet``, and help that ends in an example."""

from collections.abc import Callable
from typing import Any

import click

from cmm.cli import messages, streams

#: What other programs call some options. Click guesses only by spelling.
_SYNONYMS = {
    **dict.fromkeys(("--threshold", "--cutoff", "--min"), "--delta"),
    **dict.fromkeys(("--method", "--metric"), "--measure"),
    **dict.fromkeys(("--top", "--k", "-n"), "-k"),
    **dict.fromkeys(("--neighbors", "--neighbours"), "--per-row"),
}


def printing(text: Callable[[click.Context], str]) -> Callable[..., None]:
    """The callback of a flag that prints a text and ends the program."""

    def callback(context: click.Context, _: click.Parameter, given: bool) -> None:
        if given and not context.resilient_parsing:
            streams.write(f"{text(context)}\n")
            context.exit()

    return callback


class Command(click.Command):
    """``example`` is lines of shell, which must work in a folder that holds ``sample_data``."""

    def __init__(self, *arguments: Any, example: str, **settings: Any) -> None:
        settings["add_help_option"] = False
        super().__init__(*arguments, **settings)
        self.example = example
        self.params += [
            click.Option(
                ["-q", "--quiet"],
                is_flag=True,
                expose_value=False,
                callback=lambda _, __, given: messages.hush() if given else None,
                help="Drop notes and progress. Warnings and results stay.",
            ),
            click.Option(
                ["-h", "--help"],
                is_flag=True,
                is_eager=True,
                expose_value=False,
                callback=printing(click.Context.get_help),
                help="Show this help.",
            ),
        ]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            meant = _SYNONYMS.get(error.option_name)
            if meant and any(meant in each.opts for each in self.params):
                message = f"No such option '{error.option_name}'. Did you mean '{meant}'?"
                raise click.UsageError(message, ctx) from None
            raise

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_epilog(ctx, formatter)
        with formatter.section("Example"):
            for line in self.example.strip().splitlines():
                formatter.write(f"  {line.strip()}\n")


def command(name: str, example: str) -> Callable[[Callable[..., None]], Command]:
    """Make a function a command. Its docstring is the help."""
    return click.command(name, Command, example=example)


#: The first line of the examples that need a sketch.
SAMPLE_SKETCH = "cmm sketch sample_data/A.mtx sample_data/B.mtx -b 4096 -d 20 -o ab.sketch"
