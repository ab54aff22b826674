"""The protocol, as it is really played."""

import csv
import re
import shlex
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from gfne_env import load_scenario, parallel_env
from gfne_env.agents import (
    Episode,
    FormatError,
    Leaderboard,
    MLPPolicy,
    bench,
    compare,
    make_policy,
    play_episode,
)
from gfne_env.agents.cli import main
from gfne_env.envs.tasks import TASK_TRAFFIC

TASK, QUICK = "gfne/OnRamp-v0", {"tasks": "OnRamp", "quick": True}


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    policies = {"idm": "idm", "styles": ["idm", "idm-pushy"], "raises": lambda seen: 1 / 0}
    return bench(policies, out=tmp_path_factory.mktemp("bench"), **QUICK)


def test_the_references_are_0_and_100_and_runs_are_pooled(board):
    assert [board.standing(name).score for name in ("lane-keeping", "gfqne")] == pytest.approx([0, 100])
    pooled = board.scores("styles", TASK, "traffic")
    np.testing.assert_array_equal(pooled[:1], board.scores("idm", TASK, "traffic"))
    assert pooled.shape == (2, 5) and board.standing("styles").label == "styles (2 runs)"


@pytest.mark.parametrize("policy", ["idm", "lane-keeping"])
def test_returns_are_what_the_task_pays(board, policy):
    for seed, earned in zip(board.seeds, board.returns(policy, TASK, "traffic")[0], strict=True):
        episode = play_episode(
            "on-ramp-task", {"car_0": policy, "car_1": "task-traffic", "car_2": "task-traffic"}, seed
        )
        env, rewards = parallel_env("on-ramp-task", reward="bounded"), [0]
        env.reset(seed=seed)
        while env.agents and rewards[-1] != -1:
            rewards.append(
                env.step(dict(zip(env.agents, episode.actions[len(rewards) - 1], strict=True)))[1]["car_0"]
            )
        assert earned == pytest.approx(sum(rewards))


def played_by(company, seed, policy="idm"):
    return play_episode("OnRamp", {"car_0": policy, "car_1": company, "car_2": company}, seed)


def test_the_seeds_and_the_company_are_the_protocols(board):
    assert board.seeds == list(range(4_000_000_000, 4_000_000_005)) and board.protocol == 1
    assert board.policies == {"gfqne": 1, "lane-keeping": 1, "idm": 1, "styles": 2, "raises": 1}
    (record,) = [
        each
        for each in board.episodes
        if (each["policy"], each["company"], each["seed"]) == ("idm", "gfqne", board.seeds[1])
    ]
    among_agents, among_idm = (played_by(name, board.seeds[1]).returns[0] for name in ("gfqne", "idm"))
    assert record["return"] == pytest.approx(among_agents) != among_idm


def test_the_rates_and_the_speed_are_those_of_the_episodes(board):
    episodes = [
        played_by(name, seed, "lane-keeping") for name in ("gfqne", "task-traffic") for seed in board.seeds
    ]
    standing = board.standing("lane-keeping")
    assert 0 < standing.collision_rate == np.mean([each.infos["collided"][:, 0].any() for each in episodes])
    assert standing.at_fault_rate == np.mean([each.at_fault[0] for each in episodes])
    assert standing.mean_speed == pytest.approx(np.mean([each.cars[:-1, 0, 2] for each in episodes]))


def test_the_worst_episode_is_that_of_the_greatest_loss_and_names_its_drivers(board):
    assert [each["policy"] for each in board.worst] == ["lane-keeping", "idm", "styles"]
    for worst in board.worst:
        losses = {
            company: board.returns("gfqne", TASK, company) - board.returns(worst["policy"], TASK, company)
            for company in ("gfqne", "traffic")
        }
        assert losses[worst["company"]][worst["run"], board.seeds.index(worst["seed"])] == np.max(
            list(losses.values())
        )
    worst = board.worst[1]
    own, agents = (played_by("task-traffic", worst["seed"], name) for name in ("idm", "gfqne"))
    assert worst["company"] == "traffic" and worst["drivers"] == list(own.drivers)
    assert set(own.drivers[1:]) <= set(TASK_TRAFFIC)
    np.testing.assert_allclose([worst["path"], worst["reference_path"]], [own.cars, agents.cars], atol=1e-4)


SCRIPT = """
import numpy as np

def act(view):
    speed, heading, to_goal = view[0] * 32, view[1] / 16, view[3] * 4
    push = -1 if np.load("brakes.npy") and view[2] < 0.1 and len(view) == 63 else (26.5 - speed) / 16
    return np.clip([push, (0.25 * to_goal / speed - heading) / 0.08], -1, 1)
"""


def test_a_function_on_the_tasks_view_replays_by_the_printed_command_and_in_the_task(
    board, in_an_empty_folder, capsys
):
    Path("my policy.py").write_text(SCRIPT, encoding="utf-8")
    exec(SCRIPT, script := {})
    command = ["bench", "mine=my policy.py:act", "--quick", "--task", TASK, "--out", str(board.folder.parent)]
    for brakes in (False, True):  # an edit that is in none of its code
        np.save("brakes.npy", brakes)
        assert main([*command, "--observation", "task"]) == 0
        printed = capsys.readouterr().out
        mine = Leaderboard.load(printed.rpartition(" are in ")[2].strip())
        env = gymnasium.make(TASK)
        for seed, scored in zip(mine.seeds, mine.returns("mine", TASK, "traffic")[0], strict=True):
            seen, total, ended = env.reset(seed=seed, options={"opponent_seed": seed})[0], 0, False
            while not ended:
                seen, reward, ended, _, _ = env.step(script["act"](seen))
                total += reward
            assert total == pytest.approx(scored, abs=1e-4)
    assert mine.views == {"gfqne": "full", "lane-keeping": "full", "mine": "nearest:4"}
    assert re.search(r"\| mine .*\| nearest:4 \|", printed)
    (replay,) = [shlex.split(line)[1:] for line in printed.splitlines() if "car_0=my policy" in line]
    (worst,) = [each for each in mine.worst if each["policy"] == "mine"]
    assert main([*replay, "--save", "worst.npz", "--video", "worst.gif"]) == 0
    assert f"has the return {worst['return']:.2f}" in capsys.readouterr().out
    np.testing.assert_allclose(Episode.load("worst.npz").cars, worst["path"], atol=1e-4)


def test_a_failing_policy_scores_as_a_crash_and_is_named(board):
    assert board.standings[-1].policy == "raises" and board.standings[-1].failed == 10
    assert board.standings[-1].collision_rate == 1
    assert "ZeroDivisionError" in str(board) and "not to be cited" in str(board)


def test_the_files(board):
    assert Leaderboard.load(board.folder).standings == board.standings
    with (board.folder / "bench.csv").open(encoding="utf-8") as file:
        assert (
            float(next(row for row in csv.DictReader(file) if row["policy"] == "idm")["score"])
            == board.standing("idm").score
        )
    page = (board.folder / "report.html").read_text(encoding="utf-8")
    assert re.findall(r"data:image/(\w+)|<table", page) == ["png", "", "", "gif", "gif", "gif"]
    assert page.count("<pre>gfne play OnRamp --seed 40000000") == 3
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
    assert main(["bench", "lane-keeping", *command[3:], "--fresh"]) == 0
    assert len(journal.read_bytes().splitlines()) == before + 10 + 20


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
        ("idm", {"tasks": []}, "some of OnRamp"),
        ("idm", {"observation": "tusk"}, "observation cannot be 'tusk'"),
    ],
)
def test_bad_input_is_named_before_anything_is_played(policies, settings, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        bench(policies, out=tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
