"""The project as a whole: import directions, the wheel, the examples and the manual's code."""

import ast
import importlib
import re
import shutil
import zipfile
from graphlib import TopologicalSorter
from importlib.util import find_spec, resolve_name
from pathlib import Path

import pytest
from processes import python

ROOT = Path(__file__).parents[1]
CORE = {"arrays", "compiler", "games", "solver", "freeway", "envs", "render", "files", "__version__"}
MAY_IMPORT = {
    "gfne_env/compiler": {"arrays"},
    "gfne_env/games": {"arrays", "compiler"},
    "gfne_env/solver": {"arrays", "compiler", "games"},
    "gfne_env/freeway": {"arrays", "compiler", "games"},
    # Render only once something is drawn; see the test of light imports.
    "gfne_env/envs": {"arrays", "freeway", "render"},
    "gfne_env/render": {"arrays", "freeway", "files"},
}
# Each folder of agents/ may import those before it.
AGENTS = [
    "support",
    "policies",
    "drivers",
    "adapting",
    "equilibrium",
    "lineups",
    "episodes",
    "learning",
    "running",
    "results",
    "exploits",
    "evaluation",
    "scoring",
    "distilling",
    "cli",
]
MAY_IMPORT |= {f"agents/{name}": CORE | {f"agents.{n}" for n in AGENTS[:k]} for k, name in enumerate(AGENTS)}
# Inside a package, each module or folder may import those on earlier lines, and none on its own.
LEVELS = {
    "compiler": ["notice", "code_cache", "expressions kernels"],
    "games": ["checks memory", "symbolic settings", "players dynamics", "game", "lq_game"],
    "solver": [
        "margins threads",
        "solution",
        "options best_reply plot",
        "core",
        "lq",
        "verdict",
        "paper active_set",
        "penalty",
        "strategy",
        "solver",
        "many receding stationary derivatives",
        "sensitivity",
        "inverse",
        "fitting",
    ],
    "freeway": ["presets", "scenario", "physics", "observing planning"],
}
# An example's arguments, a module that it needs, and something that it must print.
EXAMPLES = {
    "self_play.py": ([], None, "'converged': 100"),
    "lq_shared_tanks.py": ([], None, "Converged"),
    "pendulum_swing_up.py": ([], None, r"Converged.*\[ ?3.1416.*\nConverged.*\[ ?2.8"),
    "feedback_vs_open_loop.py": ([], None, r"172.86.*\nopen-loop: Saddle point.*779.09"),
    "cart_pole.py": ([], None, r"Converged.*\nUpright: True"),
    "swap_places.py": ([], None, r"Converged.*\nClosest: 1.00"),
    "fit_politeness.py": ([], None, r"Politeness: (2\.9|3\.0)\d"),
    "paper_figure.py": ([], None, "Wrote"),
    "imitation.py": ([], None, r"gains -\d"),
    "train_on_task.py": (["Highway", "100"], "stable_baselines3", "gfne bench Highway.zip"),
    "sb3_single_car.py": (["1024"], "stable_baselines3", r"Returns: \[ *-\d"),
    "sb3_shared_parameters.py": (["1900"], "supersuit", r"Returns: \[ *-\d"),
    "rllib_shared_policy.py": (["1"], "tree", r"Mean return: -\d"),  # `tree` comes with ray[rllib]
    "benchmarks/environment_speed.py": (["--quick"], None, "batch of"),
    "benchmarks/many_cars.py": (["--quick"], None, r"parallel, nearest +\| +\d"),
    "benchmarks/solver_speed.py": (["--quick"], None, "MB of arrays"),
    "benchmarks/open_loop_speed.py": (["--quick"], None, r"tracking +\| +40 \| converged"),
    "benchmarks/paper_convergence.py": (["--quick"], None, r"paper-selfish +\| 3 converged"),
    "benchmarks/pydgens_paper.py": (["--quick"], "pydgens", "zero controls"),
    "benchmarks/idm_search.py": (["--quick"], None, r"unseen seeds +\| +-\d"),
    "benchmarks/other_games.py": (["--quick"], None, r"van_der_pol +\| +2 "),
    "benchmarks/contact_games.py": (["--quick"], None, r"shared_swap +\| shrinking +\| +3 "),
    "benchmarks/fit_coverage.py": (["--quick", "positions"], None, r"positions alone +\| +\d+%"),
    "benchmarks/beside_others.py": (["--quick"], None, r"overtake +\| +\d.\d%, \d"),
    "benchmarks/among_others.py": (["--quick"], None, r"adaptive +\| on-ramp +\| +6 \| +0 "),
    "benchmarks/large_traffic.py": (["--quick"], None, r"(?s)all gfqne +\| +1 \| +0 .*local"),
    "benchmarks/queue_merges.py": (["--quick"], None, r"gfqne +\| idm +\| +1 \| +1 "),
    "benchmarks/exploitability.py": (
        ["--quick", "lane-change"],
        None,
        r"(?s)%\).*lane-change \| ppo +\| +\d",
    ),
    "benchmarks/opponent_speed.py": (["--quick"], None, r"ppo opponents +\| +\d"),
    "benchmarks/ordinary_trainers.py": (
        ["gfne/OnRamp-v0", "--quick"],
        "stable_baselines3",
        r"PPO +\| +0 .*%",
    ),
    "benchmarks/first_run.py": (["--quick"], None, "the first"),
    "benchmarks/road_presets.py": (["--quick", "on-ramp"], None, r"on-ramp +\| gfqne .*100.0%"),
    "benchmarks/road_policy.py": (
        ["--quick", "weave", "--among", "idm"],
        None,
        r"weave +\| idm +\| ppo-mixed +\| +-\d",
    ),
    "benchmarks/safety.py": (["--quick", "overtake"], None, r"overtake +\| +0, -\d"),
    "benchmarks/random_scenarios.py": (["--quick"], None, r"all +\| +2 \| +2 "),
    "benchmarks/robustness.py": (["--quick", "overtake"], None, "100.00%"),
}


def source_files(*folders):
    return [path for folder in folders for path in sorted((ROOT / folder).rglob("*.py"))]


def nodes(path):
    return ast.walk(ast.parse(path.read_bytes()))


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("gfne_env", *parts) if parts[0] == "agents" else parts)


def imports(path):
    """The full name of everything of ours that a file imports, anywhere in it."""
    package, names = module_name(path).rpartition(".")[0], []
    for node in nodes(path):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return [name for name in names if name.startswith("gfne_env.")]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    def layer(name):
        return re.match(r"gfne_env\.((agents\.)?\w+)", name)[1]

    for path in source_files(folder):
        assert set(map(layer, imports(path))) <= MAY_IMPORT[folder] | {layer(module_name(path))}, path


@pytest.mark.parametrize("package", LEVELS)
def test_imports_point_one_way_inside_a_package(package):
    level = {part: k for k, line in enumerate(LEVELS[package]) for part in line.split()}
    files = [
        p for p in source_files(f"gfne_env/{package}") if p != ROOT / "gfne_env" / package / "__init__.py"
    ]
    assert {module_name(path).split(".")[2] for path in files} == set(level)
    for path in files:
        own = module_name(path).split(".")[2]
        used = {name.split(".")[2] for name in imports(path) if name.split(".")[1] == package}
        assert all(level[part] < level[own] for part in used - {own}), path


def test_every_module_of_agents_has_a_folder_in_the_order():
    assert {path.relative_to(ROOT).parts[1] for path in source_files("agents")} == {
        *AGENTS,
        "__init__.py",
        "moved.py",
    }


def test_no_modules_import_each_other_in_a_circle():
    files = {module_name(path): path for path in source_files("gfne_env", "agents")}
    graph = {
        module: {name if name in files else name.rpartition(".")[0] for name in imports(path)}
        for module, path in files.items()
    }
    assert set(TopologicalSorter(graph).static_order()) >= set(files)


def test_examples_use_public_names_only():
    for path in source_files("examples"):
        for name in imports(path):
            module, _, attribute = name.rpartition(".")
            assert attribute in getattr(importlib.import_module(module), "__all__", ()), f"{path}: {name}"
        private = [n.attr for n in nodes(path) if isinstance(n, ast.Attribute) and re.match("_[^_]", n.attr)]
        assert set(private) <= {"_replace", "_asdict", "_fields"}, path  # public in named tuples


def test_text_is_never_read_or_written_in_the_locales_encoding():
    for path in source_files("gfne_env", "agents", "examples", "tests", "docs"):
        for call in (node for node in nodes(path) if isinstance(node, ast.Call)):
            name, keywords = ast.unparse(call.func), {keyword.arg for keyword in call.keywords}
            binary = any(re.fullmatch(r"'[rwa]b\+?'", ast.unparse(argument)) for argument in call.args)
            opens = re.search(r"(?<!Image)(?<!os)\.open$|^open$", name) and not binary
            textual = (
                opens
                or name.endswith((".read_text", ".write_text"))
                or (name.startswith("subprocess") and "text" in keywords)
            )
            assert not textual or "encoding" in keywords, f"{path}:{call.lineno}"


def test_importing_changes_nobody_elses_program():
    code = """if True:
        import os, sys, casadi, numba, numpy as np, matplotlib
        def settings():
            random = np.random.get_state()[1].tolist()
            return dict(os.environ), list(sys.path), np.geterr(), random, casadi.GlobalOptions.getNumpyMode()
        before = settings()
        import gfne_env.solver
        from gfne_env.agents import *
        scope = {}
        exec("def generated(x): return 2 * x", scope)
        print(scope["generated"].__module__, numba.njit(scope["generated"])(4), settings() == before)"""
    assert python("-c", code).split() == ["None", "8", "True"]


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
    # In a clone its own files come first, whether the package is installed so or as a link.
    code = "import gymnasium, gfne_env as g; gymnasium.make('gfne/OnRamp-v0'); print(g.agents.__file__)"
    for installed in ({"PYTHONPATH": str(site)}, {}):
        assert python("-c", code, cwd=source, **installed).strip() == str(source / "agents" / "__init__.py")


@pytest.mark.parametrize("name", sorted({path.name for path in ROOT.glob("examples/*.py")} | set(EXAMPLES)))
def test_examples_run(name, tmp_path):
    arguments, needs, expected = EXAMPLES[name]
    if needs and not find_spec(needs):
        pytest.skip(f"needs {needs}")
    assert re.search(expected, python(ROOT / "examples" / name, *arguments, cwd=tmp_path))


@pytest.mark.parametrize(
    "page",
    [
        p
        for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
        if "```python" in p.read_text(encoding="utf-8")
    ],
    ids=lambda p: p.name,
)
def test_the_manuals_code_runs(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
    if "stable_baselines3" in code and not find_spec("stable_baselines3"):
        pytest.skip("needs stable_baselines3")
    python("-c", code.replace("learn(150_000)", "learn(100)"), cwd=tmp_path)
