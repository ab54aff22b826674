"""Running Python as a user would: in a process of its own."""

import os
import subprocess
import sys


def start_python(*arguments, cwd=None, **environment):
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    )


def finish(process):
    """What it prints to stdout and to stderr. It must succeed."""
    printed, complaints = process.communicate()
    assert process.returncode == 0, f"exit status {process.returncode}: {complaints}"
    return printed, complaints


def python(*arguments, cwd=None, **environment):
    """What it prints. It must succeed."""
    return finish(start_python(*arguments, cwd=cwd, **environment))[0]
