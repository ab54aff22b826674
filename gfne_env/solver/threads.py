"""Sharing independent pieces of work among threads."""

import os
import threading
from collections.abc import Callable, Iterable
from contextvars import copy_context

from ..compiler.kernels import Stopped, stop_on
from ..games.checks import whole_number

MAX_THREADS = 1024
_WAKE = 0.1  # seconds. On Windows a wait cannot be interrupted


def thread_count(threads: int | None, most: int = MAX_THREADS) -> int:
    """As given, or for None the cores that this process may use, up to `most`."""
    if threads is not None:
        return whole_number(threads, "threads", most=MAX_THREADS)
    return min(
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, most
    )


def on_threads(work: Callable[[int, int], None], pieces: Iterable[int], threads: int) -> None:
    """Call `work(thread, piece)` for each piece, as threads come free. The caller's own is thread 0.

    After an error no further piece is begun, and that of the earliest piece is raised. Ctrl-C also stops the
    solves that have begun. The threads end with the call, because a pool that outlived it would be dead in a
    forked process.
    """
    waiting = list(enumerate(pieces))[::-1]
    errors: dict[int, Exception] = {}
    if min(threads, len(waiting)) < 2:
        for _, piece in reversed(waiting):
            work(0, piece)
        return
    interruptions: list[BaseException] = []
    stop = threading.Event()

    def take_pieces(thread: int) -> None:
        while not errors and not stop.is_set():
            try:
                turn, piece = waiting.pop()
            except IndexError:
                return
            try:
                work(thread, piece)
            except Exception as error:
                errors[turn] = error

    def help_out(thread: int) -> None:
        idle[thread].clear()
        try:
            take_pieces(thread)
        except BaseException as interruption:
            interruptions.append(interruption)
            stop.set()
        finally:
            idle[thread].set()

    # The wait is on these, because after an interrupted `join` Python takes a running thread for ended.
    idle = {thread: threading.Event() for thread in range(1, min(threads, len(waiting)))}
    others: list[threading.Thread] = []
    try:
        with stop_on(stop):
            for thread, event in idle.items():
                event.set()
                others.append(threading.Thread(target=copy_context().run, args=(help_out, thread)))
                others[-1].start()
            take_pieces(0)
        for event in idle.values():
            while not event.wait(_WAKE):
                pass
    except Stopped as stopped:  # by another thread, whose reason comes first
        interruptions.append(stopped)
    finally:
        stop.set()
        for each in filter(threading.Thread.is_alive, others):
            each.join()
    if interruptions or errors:
        raise interruptions[0] if interruptions else errors[min(errors)]
