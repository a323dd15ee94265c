"""The program itself, which imports a command only when it is named."""

from importlib import import_module

import click

import cmm
from cmm.cli.command import SAMPLE_SKETCH, Command, printing

#: In the order of the help. Each is the function of that name in the module of that name.
COMMANDS = (
    "pairs",
    "topk",
    "sketch",
    "cov",
    "query",
    "plot",
    "info",
    "plan",
    "merge",
    "multiply",
    "nnz-estimate",
    "frob-bound",
)


class _Program(Command, click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        name = cmd_name.replace("-", "_")
        return getattr(import_module(f"cmm.cli.commands.{name}"), name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            from difflib import get_close_matches

            guess = "".join(f" Did you mean {x}?" for x in get_close_matches(args[0], COMMANDS, 1))
            ctx.fail(f"there is no command {args[0]!r}.{guess}")
        return super().resolve_command(ctx, args)


@click.group(
    "cmm",
    _Program,
    context_settings={"max_content_width": 100},
    epilog='For completion in bash: eval "$(_CMM_COMPLETE=bash_source cmm)". '
    "There are also zsh_source and fish_source.",
    example=f"""
        {SAMPLE_SKETCH}
        cmm topk ab.sketch --delta 0.5
    """,
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=printing(lambda _: f"cmm {cmm.__version__}"),
    help="Show the version.",
)
def program() -> None:
    """Find the large entries of a matrix product too big to compute or store.

    `pairs` and `topk A B` go from your files to the answer. `sketch` and `cov` stream them once
    into a small file, which `topk` and `query` answer from. Indices are 1-based.
    """
