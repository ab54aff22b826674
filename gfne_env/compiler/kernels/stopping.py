"""Stopping other threads. Only the main thread hears Ctrl-C, so long work must ask whether to go on."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_REQUESTS: ContextVar[tuple[threading.Event, ...]] = ContextVar("requests to stop", default=())


class Stopped(BaseException):
    """Like KeyboardInterrupt, it passes through handlers of ordinary errors."""


@contextmanager
def stop_on(request: threading.Event) -> Iterator[None]:
    """Work in this context, and in copies of it, raises Stopped once the request is set."""
    token = _REQUESTS.set((*_REQUESTS.get(), request))
    try:
        yield
    finally:
        _REQUESTS.reset(token)


def stop_if_asked() -> None:
    for request in _REQUESTS.get():
        if request.is_set():
            raise Stopped
