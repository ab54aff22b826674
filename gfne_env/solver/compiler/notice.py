"""Telling the user why the first solve takes so long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import event

_MESSAGE = "gfne: compiling the solver; later runs will start at once"


class _Notice(event.Listener):
    """Shows nothing until Numba starts to compile, which it does not for what it finds in its cache."""

    said = False

    def __init__(self, total: int, stack: ExitStack) -> None:
        self._total, self._stack, self._done = total, stack, 0
        self._bar: Any = None

    def on_start(self, started: Any) -> None:
        if self._bar is None and sys.stderr is not None and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._bar.add_task(_MESSAGE, total=self._total, completed=self._done)
            self._stack.enter_context(self._bar)
        elif self._bar is None and not _Notice.said:
            _Notice.said = True
            print(f"{_MESSAGE}...", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        """Numba requires this method."""

    def advance(self) -> None:
        self._done += 1
        if self._bar is not None:
            self._bar.advance(self._task)


@contextmanager
def compile_notice(total: int) -> Iterator[Callable[[], None]]:
    """A progress bar on a terminal, and elsewhere one line. Gives a function to call after each kernel."""
    with ExitStack() as stack:
        notice = _Notice(total, stack)
        with event.install_listener("numba:compile", notice):
            yield notice.advance
