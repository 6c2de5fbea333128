"""The `lacunar` command, a thin layer over the library."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from lacunar import __version__
from lacunar.cli import example, impute, scan, screen
from lacunar.cli.shell import Parser, UsageError, say
from lacunar.cli.spelling import as_flags
from lacunar.errors import LacunarError, LacunarWarning

__all__ = ["main"]


def _parser() -> Parser:
    parser = Parser(prog="lacunar", description="Multiple imputation that respects the model you will fit.")
    parser.add_argument("--version", action="version", version=f"lacunar {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in {"impute": impute, "scan": scan, "screen": screen, "example": example}.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _spelt(problem: Exception | str) -> str:
    return as_flags(problem.args[0]) if isinstance(problem, LacunarError | LacunarWarning) else str(problem)


def _discard_output() -> None:
    """For output that cannot be written, of which Python would complain again when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 for unusable data or models, 2 for a wrong command line and 130 for Ctrl-C."""
    argv = sys.argv[1:] if argv is None else list(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label with an accent must not lose a finished run to an ASCII terminal.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if not argv:
            _parser().print_help(sys.stderr)
            return 2
        arguments = _parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("default", LacunarWarning)
            warnings.showwarning = lambda warning, *_, **__: say(f"warning: {_spelt(warning)}")
            arguments.run(arguments)
        sys.stdout.flush()
    except SystemExit as ending:
        return int(ending.code or 0)
    except BrokenPipeError:
        # The reader, such as head, has gone.
        _discard_output()
        return 141
    except (LacunarError, OSError) as error:
        say(f"error: {_spelt(error)}")
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return 2 if isinstance(error, UsageError) else 1
    except MemoryError:
        say("error: There is not enough memory. Try fewer imputations or fewer threads.")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    return 0
