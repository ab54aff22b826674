"""Who drives, and how drivers compare. Each name loads what it needs when it is first used."""

import importlib
from typing import Any

import lazy_loader

from gfne_env.moved import keep_importable

from . import moved

_exported, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
keep_importable(__name__, moved.HOMES)


def __getattr__(name: str) -> Any:
    return importlib.import_module(f".{name}", __name__) if name in moved.HOMES else _exported(name)
