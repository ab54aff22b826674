import os

import pytest

# Set before pygame and the BLAS load. Windows open off screen, and parallel tests do not fight for cores.
os.environ["SDL_VIDEODRIVER"] = "dummy"
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "every_mode: `make test-modes` runs it as plain Python and with bounds checks"
    )


@pytest.fixture
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
