"""Comparisons: their figures, their files, and the ways to run them."""

import csv
import dataclasses
import re
from html.parser import HTMLParser
from importlib.util import find_spec

import numpy as np
import pytest
from processes import python

from gfne_env.agents import Comparison, compare, play_episode
from gfne_env.agents.results.statistics import bootstrap_interval


def untimed(comparison):
    return [dataclasses.replace(row, decision_ms=None) for row in comparison.rows]


@pytest.fixture(scope="module")
def serial():
    return compare("overtake", ["idm", "random"], episodes=3)


def test_rows_come_from_the_episodes_that_they_name(serial):
    def mean_return(drivers):
        return np.mean([play_episode("overtake", drivers, seed).returns[0] for seed in range(3)])

    deviating = mean_return({"car_0": "idm", "car_1": "gfqne"})
    row = serial.row("car_0", "idm")
    assert row.mean_return == pytest.approx(deviating) and row.converged_share is None
    assert serial.deviation_gain("car_0", "idm") == pytest.approx(deviating - mean_return("gfqne"))
    assert row.difference_low < row.difference < row.difference_high
    assert serial.row("car_0", "gfqne").closest_approach == pytest.approx(3.3, abs=1e-3)


def test_the_worst_episode_is_that_of_the_greatest_loss_and_the_agents_that_of_its_least_return(serial):
    def earned(policy, seat, seed):
        drivers = {"car_0": "gfqne", "car_1": "gfqne"} | {f"car_{seat}": policy}
        return play_episode("overtake", drivers, seed).returns[seat]

    agents = np.array([[earned("gfqne", seat, seed) for seed in range(3)] for seat in range(2)])
    gaps = np.array([[earned("idm", seat, seed) for seed in range(3)] for seat in range(2)]) - agents
    for worst, values in zip(serial.worst_matches(), (agents, gaps), strict=False):
        seat, seed = np.unravel_index(values.argmin(), values.shape)
        assert (worst["seat"], worst["seed"]) == (f"car_{seat}", seed)


def test_the_interval_is_close_to_the_normal_one():
    values = np.random.default_rng(0).normal(5, 2, 400)
    half = 1.96 * values.std() / 20
    assert bootstrap_interval(values) == pytest.approx(
        (values.mean() - half, values.mean() + half), abs=0.015
    )


def test_results_do_not_depend_on_the_workers(serial):
    assert untimed(compare("overtake", ["idm", "random"], episodes=3, workers=2)) == untimed(serial)


@pytest.mark.skipif(not find_spec("ray"), reason="needs the ray extra")
def test_results_are_the_same_on_ray(serial, tmp_path):
    """In a process of its own: once TorchRL has imported Ray, a local start is refused."""
    call = "compare('overtake', ['idm', 'random'], episodes=3, ray=True, out='run')"
    python("-c", f"from gfne_env.agents import compare; {call}", cwd=tmp_path)
    assert untimed(Comparison.load(tmp_path / "run")) == untimed(serial)


def test_a_killed_run_resumes_and_another_cannot_mix_with_it(serial, tmp_path):
    compare("overtake", ["idm", "random"], episodes=3, out=tmp_path)
    journal = tmp_path / "episodes.jsonl"
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines[:10]) + lines[10][:30])
    with pytest.raises(ValueError, match=r"other settings \(scenario\)"):
        compare("merge", ["idm", "random"], episodes=3, out=tmp_path)
    compare("overtake", ["idm", "random"], episodes=3, out=tmp_path)
    assert journal.read_bytes().splitlines(keepends=True)[:10] == lines[:10]
    assert untimed(Comparison.load(tmp_path)) == untimed(serial)
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "cross_play.png",
        "gaps.png",
        "returns.png",
        "trajectories.png",
        "worst.png",
    }


def test_failing_policies_spoil_only_their_own_episodes_and_names_stay_text(tmp_path):
    policies = {"=1+1 [/b] $x^$": lambda seen: [np.nan, 0], "raises": lambda seen: 1 / 0}
    comparison = compare("overtake", policies, episodes=2, out=tmp_path)
    assert comparison.row("car_0", "gfqne").failed == 0 and comparison.row("car_0", "raises").failed == 2
    assert {policy for policy, _ in comparison.failures} == set(policies)
    for counted in (comparison.row("car_0", "raises"), comparison.summary("raises")):
        assert counted.collision_rate == counted.at_fault_rate == 1
    assert comparison.row("car_0", "raises").goal_lane_rate == 0 == comparison.summary("gfqne").collision_rate
    assert comparison.row("car_0", "gfqne", "raises").failed == 0 and not re.search(
        r"gfqne \(\d+ FAILED", str(comparison)
    )
    assert "ZeroDivisionError" in str(comparison) and "[/b]" in str(comparison)
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        assert {row["policy"] for row in csv.DictReader(file)} == {"gfqne", "'=1+1 [/b] $x^$", "raises"}


def test_a_users_policy_may_have_attributes_of_any_name_and_never_leaks_state():
    class Planner:
        outcome, calls = "converged", 0

        def plan(self):
            self.calls += 1
            return [0.001 * self.calls, 0]

        def reset(self, seed=None):
            pass

        def act(self, observations):
            return dict.fromkeys(observations, self.plan())

    planner = Planner()
    row = compare("overtake", {"mine": planner}, episodes=1).row("car_0", "mine")
    assert (row.failed, row.converged_share, planner.calls) == (0, None, 0)


def test_the_report_opens_with_each_policys_gap_and_one_car_can_be_scored_alone(serial):
    gaps = [serial.deviation_gain(car, "idm") for car in ("car_0", "car_1")]
    assert serial.summary("idm").gap[0] == pytest.approx(np.mean(gaps))
    assert f"{np.mean(gaps):+,.1f}" in "".join(str(serial).splitlines()[:8])

    def only_overtakes(seen):
        assert seen[13] == 1  # it is the car that must yield
        return [0, 0]

    alone = compare("overtake", {"mine": only_overtakes, "idm": "idm"}, episodes=3, car="car_0")
    assert not alone.failures and alone.opponents == ["gfqne", "idm"] and len(alone.rows) == 6
    assert alone.row("car_0", "idm").mean_return == serial.row("car_0", "idm").mean_return
    with pytest.raises(ValueError, match="'car_1' was not compared"):
        alone.row("car_1", "mine")


def test_the_page_holds_everything_and_names_stay_text(tmp_path):
    name = '<script>alert("x")</script><img src=x onerror=alert(1)>&amp;'
    comparison = compare("overtake", {name: "idm"}, episodes=1, out=tmp_path, exploit=1)

    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            texts.append(data)

    tags, texts = [], []
    Page().feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert name in texts and "script" not in dict(tags) and "NashConv" in texts
    assert [a["src"][:15] for tag, a in tags if tag == "img"] == [
        f"data:image/{kind};" for kind in ("png", "gif", "gif", *["png"] * 4)
    ]
    assert [tag for tag, _ in tags if tag in ("img", "table")][:4] == ["img"] * 3 + ["table"]
    assert str(Comparison.load(tmp_path)) == str(comparison) and comparison.summary(name).nash_conv[0] > 50
