"""Playing matches here, in local processes, or on Ray. Records come back as they finish."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache
from typing import Any
from unittest.mock import patch

import cloudpickle

from .match import Match, Record, Referee

Records = Generator[Record, None, None]
LOCAL_RAY = "local"


def play_here(referee: Referee, matches: Sequence[Match]) -> Records:
    yield from map(referee.play, matches)


def play_in_processes(referee: Referee, matches: Sequence[Match], workers: int) -> Records:
    packed = cloudpickle.dumps(referee)  # unlike pickle, it carries lambdas and a script's own classes
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        for future in as_completed([pool.submit(_play, packed, match) for match in matches]):
            yield future.result()
    except BrokenProcessPool:
        raise RuntimeError(
            "A worker process died. Finished episodes are kept. In a script, call compare under "
            "`if __name__ == '__main__':`."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def play_on_ray(referee: Referee, matches: Sequence[Match], address: str) -> Records:
    ray = import_ray(address)
    ours = not ray.is_initialized()
    if ours and address == LOCAL_RAY:
        start_local_ray()
    elif ours:
        ray.init(address=address, logging_level="ERROR")
    try:
        play, packed = ray.remote(_play), ray.put(cloudpickle.dumps(referee))
        pending = [play.remote(packed, match) for match in matches]
        while pending:
            done, pending = ray.wait(pending)
            yield ray.get(done[0])
    finally:
        if ours:
            ray.shutdown()


def start_local_ray() -> None:
    """Start a Ray that stays on this machine. Call it before anything else imports Ray.

    Even with usage statistics off, Ray asks the cloud providers' metadata addresses where it is running.
    A proxy setting that cannot be parsed fails those requests before they open a socket. The workers get
    the user's own settings.
    """
    ray = import_ray(LOCAL_RAY)
    offline = {"http_proxy": "http://", "no_proxy": ""}
    users = {name: os.environ.get(name, os.environ.get(name.upper(), "")) for name in offline}
    with patch.dict(os.environ, offline | {"NO_PROXY": ""}):
        ray.init(
            address=LOCAL_RAY,
            include_dashboard=False,
            logging_level="ERROR",
            runtime_env={"env_vars": users},
            _node_ip_address="127.0.0.1",
        )


def import_ray(address: str) -> Any:
    # Ray reads these when it is imported. The second keeps a local instance on the loopback interface.
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    if address == LOCAL_RAY:
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    try:
        import ray
    except ImportError as error:
        raise ImportError("Ray needs the ray extra: pip install '.[ray]' in the project's folder") from error
    return ray


def _play(packed: bytes, match: Match) -> Record:
    return _unpack(packed).play(match)


@lru_cache(maxsize=1)
def _unpack(packed: bytes) -> Referee:
    return cloudpickle.loads(packed)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
