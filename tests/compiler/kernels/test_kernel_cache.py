"""The kernels' cache, on a small program that is run as a user would run it."""

import os
import random
import sys

import pytest
from processes import finish, start_python

CONSTANTS = """
from gfne_env.compiler.kernels import inner
SHIFT = 1.0
@inner
def doubled(x):
    return 2 * x
"""
PROGRAM = """
import sys, numpy as np, constants
from constants import doubled
from gfne_env.compiler.kernels import Struct, entry, kernel, struct
from gfne_env.arrays import Floats

@struct
class Box(Struct):
    values: Floats

@kernel
def count(box: Box) -> int:
    return box.values.size

@entry()
def answer(box: Box) -> float:
    return doubled(count(box)) + constants.SHIFT

exec(sys.argv[1])
print(answer(Box(values=np.zeros(shape))))
"""


class Program:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.write("constants", CONSTANTS)
        self.write("program", PROGRAM)

    def write(self, name, text):
        (self.folder / f"{name}.py").write_text(text, encoding="utf-8")

    def start(self, first="", shape=(3,), **environment):
        settings = {"NUMBA_CACHE_DIR": str(self.cache), "NUMBA_DISABLE_JIT": "0"} | environment
        return start_python(
            "-B", "-Werror", self.folder / "program.py", f"shape = {shape}; {first}", **settings
        )

    def run(self, *arguments, **keywords):
        """Its answer, and whether it compiled anything."""
        printed, self.said = finish(self.start(*arguments, **keywords))
        return float(printed), "compiling" in self.said

    def files(self):
        return sorted(path for path in self.cache.rglob("*") if path.is_file())


@pytest.fixture
def program(tmp_path):
    return Program(tmp_path)


def test_first_runs_at_once_leave_a_cache_that_serves_the_next(program):
    assert [finish(each)[0] for each in [program.start(), program.start()]] == ["7.0\n"] * 2
    assert program.run() == (7, False) and len(program.files()) == 2


def test_damaged_files_are_replaced(program):
    program.run()
    first, second = program.files()
    flipped = bytearray(second.read_bytes())
    flipped[random.Random(0).randrange(len(flipped))] ^= 1
    for damaged in [(first.read_bytes()[:1000], flipped), (b"", first.read_bytes())]:
        first.write_bytes(damaged[0])
        second.write_bytes(damaged[1])
        assert program.run() == (7, True)
        assert first.read_bytes() != damaged[0] and second.read_bytes() != damaged[1]
    assert program.run() == (7, False)


def test_a_change_in_anything_that_a_kernel_was_made_from_is_seen(program):
    assert program.run() == (7, True)
    assert program.run(shape=(3, 5)) == (31, True)
    program.write("constants", CONSTANTS.replace("1.0", "4.0"))
    callee = program.files()[1].stat().st_ino
    assert program.run(shape=(3, 5)) == (34, True)
    program.write("constants", CONSTANTS.replace("1.0", "4.0").replace("2 * x", "3 * x"))
    assert program.run(shape=(3, 5)) == (49, True)
    assert [path.stat().st_ino == callee for path in program.files()] == [False, True]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_is_reported_once_and_leaves_no_litter(program):
    assert program.run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))") == (7, True)
    assert program.said.count(f"cannot be kept in {program.cache}") == 1 and not program.files()


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache folder as Linux does")
def test_an_install_that_cannot_be_written_uses_the_users_cache_folder(program):
    (program.folder / "__pycache__").touch()  # which stops even the superuser
    settings = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(program.cache)}
    assert [program.run(**settings), program.run(**settings)] == [(7, True), (7, False)]
    assert program.run(**settings | {"XDG_CACHE_HOME": os.devnull}) == (7, True)
    assert "cannot be kept" in program.said
