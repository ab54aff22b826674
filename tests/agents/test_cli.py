"""The commands, and the episode files that pass between them."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from gfne_env import load_scenario, parallel_env
from gfne_env.agents import Comparison, Episode, FormatError, play_episode, record_dataset
from gfne_env.agents.cli import main
from gfne_env.agents.learning.weights import SHIPPED_PPO
from gfne_env.files import atomic_path


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_play_without_a_display_records_and_replay_stacks_episodes(capsys):
    assert main(["play", "overtake", "--policy", "car_1=idm", "--save", "a.npz"]) == 0
    output = capsys.readouterr().out
    assert "overtake.gif" in output and "car_1 (idm): return" in output
    assert main(["replay", "a.npz", "a.npz", "--video", "both.gif", "--speed", "100"]) == 0
    with Image.open("overtake.gif") as one, Image.open("both.gif") as both:
        assert one.n_frames == 41 and both.height == 2 * one.height


def test_mp4():
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    assert main(["play", "overtake", "--policy", "idm", "--video", "a.mp4", "--speed", "30"]) == 0
    assert ffmpeg.count_frames_and_secs("a.mp4")[0] == 41


def test_solve(capsys):
    assert main(["solve", "paper-selfish", "--all", "--verify", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["equilibria"]
    assert [(e["second_order"][1], e["best_replies"][1]["gain"] > 13) for e in found] == [
        (True, False),
        (False, True),
    ]
    assert main(["solve", "--method", "paper", "--authors-guess"]) == 0
    assert capsys.readouterr().out.count("Cycle") == 2


def test_a_printed_scenario_can_be_compared_on_with_a_users_policy(capsys):
    main(["scenarios", "overtake"])
    Path("mine.toml").write_text(capsys.readouterr().out)
    Path("my_driver.py").write_text("def coast(observation):\n    return [0, 0]\n")
    assert main(["compare", "mine.toml", "--policies", "my_driver:coast", "--episodes", "2"]) == 0
    assert "Deviation gain" in capsys.readouterr().out and list(Path("runs").glob("*/results.csv"))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("play papr", "Did you mean 'paper'"),
        ("play --policy car_0=imd", "Did you mean 'idm'"),
        ("play --policy car_5=idm", "no car 'car_5'"),
        ("play --policy car_0=human", "needs a display"),
        ("play --video out.avi", ".gif or .mp4"),
        ("play --save nowhere/a.npz", "no folder"),
        ("replay missing.npz", "missing.npz"),
        ("compare merge --policies ppo", "trained on"),
        ("compare --episodes 0", "episodes"),
    ],
)
def test_mistakes_get_one_clear_line_and_leave_no_files(command, words, capsys):
    assert main(command.split()) == 2
    assert words in capsys.readouterr().err and not list(Path().iterdir())


def test_episodes_round_trip_and_damaged_ones_are_refused():
    episode = play_episode("overtake")
    episode.save("a.npz")
    loaded = Episode.load("a.npz")
    assert loaded.scenario == episode.scenario
    for name in ("states", "observations", "actions", "rewards", "plans", "outcomes"):
        assert_array_equal(getattr(loaded, name), getattr(episode, name))
    Path("cut.npz").write_bytes(Path("a.npz").read_bytes()[:2000])
    Path("text.npz").write_text("hello")
    np.savez("foreign.npz", a=[1])
    for path, words in [
        ("cut.npz", "cut off"),
        ("text.npz", "not a"),
        ("foreign.npz", "not a"),
        (SHIPPED_PPO, "policy"),
    ]:
        with pytest.raises(FormatError, match=words):
            Episode.load(path)


def test_a_dataset_lines_up_with_its_episodes():
    data = record_dataset("overtake", 2, "idm", seed=4)
    rows = (data["seeds"] == 5) & (data["cars"] == 1)
    assert_array_equal(data["observations"][rows], play_episode("overtake", "idm", 5).observations[:-1, 1])
    assert data["terminations"].sum() == 4


def test_an_interrupted_write_keeps_the_old_file():
    Path("kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path("kept") as temporary:
        temporary.write_text("new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_files_of_format_version_1_open():
    stored = Path(__file__).with_name("version_1")
    episode = Episode.load(stored / "episode.npz")
    assert episode.scenario == load_scenario(stored / "scenario.toml") and episode.drivers == ("gfqne", "idm")
    env = parallel_env(episode.scenario)
    env.reset(seed=episode.seed)
    for k, actions in enumerate(episode.actions):
        observations, rewards, *_ = env.step(dict(zip(env.agents, actions, strict=True)))
        assert list(rewards.values()) == pytest.approx(episode.rewards[k])
        assert observations["car_0"] == pytest.approx(episode.observations[k + 1, 0], abs=1e-6)
    assert Comparison.load(stored / "results.json").row("car_0", "idm").episodes == 2
