"""The score: its arithmetic, its protocol, and its files."""

import csv
import re

import numpy as np
import pytest

from gfne_env import load_scenario, parallel_env
from gfne_env.agents import (
    FormatError,
    Leaderboard,
    MLPPolicy,
    Standing,
    bench,
    compare,
    make_policy,
    play_episode,
)
from gfne_env.agents.cli import main
from gfne_env.agents.scoring.score import interquartile_mean
from gfne_env.agents.scoring.tables import styled
from gfne_env.envs.tasks import TASK_TRAFFIC

TASK, QUICK = "gfne/OnRamp-v0", {"tasks": "OnRamp", "quick": True}


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    policies = {"idm": "idm", "styles": ["idm", "idm-pushy"], "raises": lambda seen: 1 / 0}
    return bench(policies, out=tmp_path_factory.mktemp("bench"), **QUICK)


def test_the_interquartile_mean_drops_the_tails_and_what_has_no_scale():
    strata = [np.array([[-1e6, 1, np.nan, 2, 3]]), np.array([[4.0, 5, 6, 1e6]]), np.full((1, 3), np.nan)]
    assert (
        interquartile_mean(strata)[0] == np.mean([2, 3, 4, 5])
        and interquartile_mean(strata[2:]) == (None,) * 3
    )


def test_the_interval_covers_and_is_stratified_and_widens_with_the_runs_spread():
    generator = np.random.default_rng(0)
    bounds = [interquartile_mean(list(generator.normal(size=(2, 1, 30))))[1:] for _ in range(100)]
    assert 88 <= sum(low < 0 < high for low, high in bounds) <= 99
    assert interquartile_mean([np.zeros((1, 10)), np.ones((1, 10))]) == (0.5, 0.5, 0.5)
    _, low, high = interquartile_mean([np.repeat([[0.0], [1.0], [2.0]], 50, axis=1)])
    assert high - low > 1


def test_the_references_are_0_and_100_and_runs_are_pooled(board):
    assert [board.standing(name).score for name in ("lane-keeping", "gfqne")] == pytest.approx([0, 100])
    pooled = board.scores("styles", TASK, "traffic")
    np.testing.assert_array_equal(pooled[:1], board.scores("idm", TASK, "traffic"))
    assert pooled.shape == (2, 5) and board.standing("styles").label == "styles (2 runs)"


@pytest.mark.parametrize("policy", ["idm", "lane-keeping"])
def test_returns_are_what_the_task_pays(board, policy):
    for seed, earned in zip(board.seeds, board.returns(policy, TASK, "traffic")[0], strict=True):
        episode = play_episode(
            "on-ramp-task", {"car_0": policy, "car_1": TASK_TRAFFIC, "car_2": TASK_TRAFFIC}, seed
        )
        env, rewards = parallel_env("on-ramp-task", reward="bounded"), [0]
        env.reset(seed=seed)
        while env.agents and rewards[-1] != -1:
            rewards.append(
                env.step(dict(zip(env.agents, episode.actions[len(rewards) - 1], strict=True)))[1]["car_0"]
            )
        assert earned == pytest.approx(sum(rewards))


def test_a_failing_policy_scores_as_a_crash_and_is_named(board):
    assert board.standings[-1].policy == "raises" and board.standings[-1].failed == 10
    assert "ZeroDivisionError" in str(board) and "not to be cited" in str(board)


def test_the_files(board):
    assert Leaderboard.load(board.folder).standings == board.standings
    with (board.folder / "bench.csv").open(encoding="utf-8") as file:
        assert (
            float(next(row for row in csv.DictReader(file) if row["policy"] == "idm")["score"])
            == board.standing("idm").score
        )
    page = (board.folder / "report.html").read_text(encoding="utf-8")
    assert re.findall(r"data:image/(\w+)|<table", page) == ["png", "gif", "gif", "gif", "", ""]
    (board.folder / "cut.json").write_bytes((board.folder / "bench.json").read_bytes()[:-9])
    with pytest.raises(FormatError, match="cut off"):
        Leaderboard.load(board.folder / "cut.json")


def test_nothing_is_played_twice_and_no_results_are_replaced(board, capsys):
    journal = board.folder.parent / "episodes" / "OnRamp" / "episodes.jsonl"
    before, table = len(journal.read_bytes().splitlines()), (board.folder / "bench.md").read_bytes()
    command = [
        "bench",
        "a=idm",
        "a=braking",
        "--quick",
        "--task",
        "onramp",
        "--out",
        str(board.folder.parent),
    ]
    assert main([*command, "--format", "latex"]) == 0
    assert capsys.readouterr().out.strip().endswith(r"\end{tabular}")
    assert (
        len(journal.read_bytes().splitlines()) == before + 10
        and (board.folder / "bench.md").read_bytes() == table
    )
    assert main([*command[:2], *command[1:]]) == 2


def test_names_stay_text_in_every_style(board):
    standing = Standing(**vars(board.standing("idm")) | {"policy": "=a_b|c&50%"})
    assert r"=a\_b\textbar{}c\&50\% &" in styled([standing], "latex", "")
    assert r"=a\_b\|c&50%" in styled([standing], "markdown", "") and "'=a_b" in styled([standing], "csv", "")


def test_a_policy_for_one_seat_stays_in_it_unless_all_are_asked_for():
    shipped = make_policy("ppo-road", "on-ramp")
    mine = {"mine": MLPPolicy(shipped.layers, shipped.trained_on, {"learners": ["car_1"]}, view=shipped.view)}
    short = load_scenario("on-ramp", horizon=6)
    comparison = compare(short, mine, episodes=1)
    assert comparison.seats_of("mine") == ["car_1"] and comparison.opponents == ["gfqne"]
    assert comparison.summary("mine").gap[0] == comparison.deviation_gain("car_1", "mine") and "mine" in str(
        comparison
    )
    assert len(compare(short, mine, episodes=1, all_seats=True).seats_of("mine")) == 3
    with pytest.raises(ValueError, match="trained as car_1 alone"):
        bench(mine, **QUICK)


@pytest.mark.parametrize(
    ("policies", "settings", "message"),
    [
        ("ppo", {}, "ppo cannot play OnRamp"),
        ("idm", {"tasks": ["Ramp"]}, "some of OnRamp"),
        ({"gfqne": "idm"}, {}, "two policies"),
        ({"a": []}, {}, "no runs"),
    ],
)
def test_bad_input_is_named_before_anything_is_played(policies, settings, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        bench(policies, out=tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
