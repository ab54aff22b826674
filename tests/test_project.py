"""The project as a whole: import directions, the wheel, the examples and the manual's code."""

import ast
import os
import re
import shutil
import subprocess
import sys
import zipfile
from importlib.util import find_spec, resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "games": set(),
    "solver": {"games"},
    "freeway": {"games"},
    "envs": {"freeway", "render"},  # render only once something is drawn; see the test of light imports
    "render": {"freeway", "files"},
}
# An example's arguments, a module that it needs, and something that it must print.
EXAMPLES = {
    "self_play.py": ([], None, "'converged': 100"),
    "lq_shared_tanks.py": ([], None, "Converged"),
    "pendulum_swing_up.py": ([], None, r"Converged.*\[ ?3.1416.*\nConverged.*\[ ?2.8"),
    "feedback_vs_open_loop.py": ([], None, r"172.86.*\nopen-loop: Converged"),
    "paper_figure.py": ([], None, "Wrote"),
    "imitation.py": ([], None, r"gains -\d"),
    "sb3_single_car.py": (["1024"], "stable_baselines3", r"Returns: \[ *-\d"),
    "sb3_shared_parameters.py": (["1900"], "supersuit", r"Returns: \[ *-\d"),
    "rllib_shared_policy.py": (["1"], "tree", r"Mean return: -\d"),  # `tree` comes with ray[rllib]
    "benchmarks/environment_speed.py": (["--quick"], None, "batch of"),
    "benchmarks/solver_speed.py": (["--quick"], "resource", "MB of arrays"),
    "benchmarks/robustness.py": (["--quick", "overtake"], None, "100.00%"),
}


def python(*arguments, cwd, **environment):
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    for path in (ROOT / "gfne_env" / package).rglob("*.py"):
        home = ".".join(path.relative_to(ROOT).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text())):
            names = (
                [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
            )
            if isinstance(node, ast.ImportFrom):
                names = [
                    f"{resolve_name('.' * node.level + (node.module or ''), home)}.{name}" for name in names
                ]
            ours = {name.split(".")[1] for name in names if name.startswith("gfne_env.")}
            assert ours <= MAY_IMPORT[package] | {package}, f"{path} imports {ours}"


def test_stepping_an_environment_loads_nothing_heavy(tmp_path):
    code = """if True:
        import sys, gfne_env, gymnasium
        env = gfne_env.parallel_env()
        env.reset()
        env.step(dict.fromkeys(env.agents, [0, 0]))
        assert "gfne_env.agents" not in sys.modules
        gymnasium.make("gfne/SingleCar-v0", opponents="ppo").reset()
        print({"numba", "casadi", "pygame", "matplotlib", "torch"} & set(sys.modules))"""
    assert python("-c", code, cwd=tmp_path).strip() == "set()"


def test_a_wheel_holds_everything_and_plays_from_elsewhere(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("gfne_env", "agents"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {p.relative_to(source).as_posix() for p in source.rglob("*") if p.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, cwd=source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {re.sub("^agents", "gfne_env/agents", name) for name in expected} <= set(wheel.namelist())
        wheel.extractall(site)
    code = "import gfne_env.agents.cli as c; print(c.__file__); c.main(['play', '--policy', 'ppo'])"
    output = python("-c", code, cwd=tmp_path, PYTHONPATH=str(site))
    assert str(site) in output and "car_2 (ppo): return" in output


@pytest.mark.parametrize("name", sorted({path.name for path in ROOT.glob("examples/*.py")} | set(EXAMPLES)))
def test_examples_run(name, tmp_path):
    arguments, needs, expected = EXAMPLES[name]
    if needs and not find_spec(needs):
        pytest.skip(f"needs {needs}")
    assert re.search(expected, python(ROOT / "examples" / name, *arguments, cwd=tmp_path))


@pytest.mark.parametrize(
    "page",
    [p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in p.read_text()],
    ids=lambda p: p.name,
)
def test_the_manuals_code_runs(page, tmp_path):
    python("-c", "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), cwd=tmp_path)
