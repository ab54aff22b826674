"""Sharing independent pieces of work among threads."""

import os
import threading
from collections.abc import Callable, Iterable
from contextvars import copy_context

from ..games.checks import whole_number

MAX_THREADS = 1024


def thread_count(threads: int | None, most: int = MAX_THREADS) -> int:
    """As given, or for None the cores that this process may use, up to `most`."""
    if threads is not None:
        return whole_number(threads, "threads", most=MAX_THREADS)
    return min(
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, most
    )


def on_threads(work: Callable[[int, int], None], pieces: Iterable[int], threads: int) -> None:
    """Call `work(thread, piece)` for each piece, as threads come free. The caller's own is thread 0.

    After an error no further piece is begun, and that of the earliest piece is raised. The threads end with
    the call, because a pool that outlived it would be dead in a forked process.
    """
    waiting = list(enumerate(pieces))[::-1]
    errors: dict[int, BaseException] = {}

    def take_pieces(thread: int) -> None:
        while not errors:
            try:
                turn, piece = waiting.pop()
            except IndexError:
                return
            try:
                work(thread, piece)
            except BaseException as error:
                errors[turn] = error

    others = [
        threading.Thread(target=copy_context().run, args=(take_pieces, thread))
        for thread in range(1, min(threads, len(waiting)))
    ]
    try:
        for each in others:
            each.start()
        take_pieces(0)
    finally:
        waiting.clear()
        for each in filter(threading.Thread.is_alive, others):
            each.join()
    if errors:
        raise errors[min(errors)]
