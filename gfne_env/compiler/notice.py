"""Telling the user why they are kept waiting."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_SAID: set[str] = set()


def say_once(message: str, topic: str) -> None:
    """It is no warning, because those can be made errors, and nothing has gone wrong with the result."""
    if topic not in _SAID and sys.stderr is not None:
        _SAID.add(topic)
        with suppress(OSError):  # the log may be on the disk that is full
            print(f"gfne: {message}", file=sys.stderr, flush=True)


@contextmanager
def compile_notice(what: str, steps: int) -> Iterator[Callable[[], None]]:
    """A progress bar on a terminal, and elsewhere one line. Gives a function to call after each step."""
    message = f"compiling {what}; later runs will start sooner"
    if sys.stderr is None or not sys.stderr.isatty():
        say_once(f"{message}...", topic=what)
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(f"gfne: {message}", total=steps)
        yield lambda: bar.advance(task)
