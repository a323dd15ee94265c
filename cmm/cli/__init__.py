"""The ``cmm`` command: options in, text out. Nothing here loads NumPy until a command runs."""

import gc
import os
import sys
from collections.abc import Sequence

import click

from cmm.base.errors import CmmError, UsageError, log
from cmm.cli import messages, signals, streams
from cmm.cli.group import program

_COMPLETE = "_CMM_COMPLETE"
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def run() -> int:
    """The whole life of a process that runs one command."""
    # Imports make some 100,000 lasting objects, which the collector would go through many times,
    # and once more at exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        return main()
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command line, and return its exit status."""
    with signals.unwinding(), messages.shown():
        try:
            _run(sys.argv[1:] if arguments is None else arguments)
        except click.exceptions.Exit as done:
            return done.exit_code
        except click.exceptions.NoArgsIsHelpError as error:
            streams.tell(f"{error.format_message()}\n")
            return 2
        except click.UsageError as error:
            command = error.ctx.command_path if error.ctx else "cmm"
            cause = " ".join(error.format_message().split())
            return _fail(2, f"{cause}{'' if cause[-1] in '.?)' else '.'} See `{command} --help`.")
        except CmmError as error:
            return _fail(2 if isinstance(error, UsageError) else 1, str(error))
        except MemoryError:
            return _fail(1, "out of memory. Try a lower --memory, fewer --threads or a smaller -b.")
        except streams.ClosedPipe:
            return 0
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            return _fail(1, f"{place}{error.strerror or error}.")
    return 0


def _run(arguments: Sequence[str]) -> None:
    if instruction := os.environ.get(_COMPLETE):
        from click.shell_completion import shell_complete

        raise click.exceptions.Exit(shell_complete(program, {}, "cmm", _COMPLETE, instruction))
    with program.make_context("cmm", list(arguments)) as context:
        program.invoke(context)


def _fail(status: int, message: str) -> int:
    log.error("%s", message)
    return status
