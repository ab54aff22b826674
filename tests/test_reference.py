"""Everything public is documented, and the reference page says what the docstrings do."""

import inspect
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[1]
reference = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "make_reference.py")))


def test_the_page_is_current():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "run docs/make_reference.py"


def test_the_page_covers_every_package_that_exports():
    exporting = {
        ".".join(["", *path.parent.relative_to(ROOT).parts]).removeprefix(".gfne_env")
        for folder in ("gfne_env", "agents")
        for path in (ROOT / folder).rglob("__init__.py")
        if "__all__" in path.read_text(encoding="utf-8")
    }
    assert exporting - {".compiler.kernels"} == set(reference.PACKAGES)  # which is for kernels only


@pytest.mark.parametrize(("name", "value"), [item for item in reference.exports() if callable(item[1])])
def test_docstrings_name_every_argument(name, value):
    members = reference.members(value) if isinstance(value, type) else {}
    gaps = []
    for label, code in ({name: value} | members).items():
        text = inspect.getdoc(code) or ""
        names = [parameter.name for parameter in reference.parameters(code) or ()]
        gaps += [f"{label}: {n}" for n in names if not re.search(rf"`{n}\b|^    {n}:", text, re.MULTILINE)]
        gaps += [label] * (not text)
    assert not gaps, " ".join(gaps)
