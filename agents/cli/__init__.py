"""The `gfne` command. A subcommand imports what it needs only when it runs."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from gfne_env import __version__
from gfne_env.freeway import ScenarioWarning

from . import bench, compare, distill, exploit, play, replay, scenarios, solve, train

USAGE_ERROR, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="gfne", description="A freeway game, and its feedback equilibria.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in (play, solve, bench, compare, exploit, replay, train, distill, scenarios):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    options = parser.parse_args(arguments)
    if "run" not in options:
        parser.print_help()
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' text, on a terminal that lacks its letters
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, warnings.showwarning)
            return int(options.run(options))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        return 1
    except (ValueError, OSError, ImportError, MemoryError, RuntimeError) as error:
        unexplained = "out of memory" if isinstance(error, MemoryError) else type(error).__name__
        print(f"gfne: {str(error) or unexplained}", file=sys.stderr)
        return USAGE_ERROR
    except KeyboardInterrupt:
        resumes = options.run in (bench.run, compare.run, exploit.run, train.run, distill.run)
        print("gfne: interrupted." + " Run the same command to resume." * resumes, file=sys.stderr)
        return INTERRUPTED


def _show_warning(usual: Callable[..., None], message: Any, category: type, *where: Any, **more: Any) -> None:
    """What is about the user's scenario needs no line of our source beside it."""
    if issubclass(category, ScenarioWarning):
        print(f"gfne: warning: {message}", file=sys.stderr)
    else:
        usual(message, category, *where, **more)
