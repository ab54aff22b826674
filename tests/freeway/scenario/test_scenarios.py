"""Scenarios, their files, and what observations reveal of them."""

import re

import pytest
from numpy.testing import assert_allclose

import gfne_env
from gfne_env import Car, Scenario, ScenarioError, load_scenario
from gfne_env.freeway import PRESETS, scenario_from_toml, scenario_to_toml
from gfne_env.freeway.observing.observations import observer_for

MERGE = scenario_to_toml(load_scenario("merge"))


@pytest.mark.parametrize("name", PRESETS)
def test_presets_round_trip_and_any_observation_reveals_the_state(name):
    scenario = load_scenario(name)
    assert scenario_from_toml(scenario_to_toml(scenario)) == scenario
    env = gfne_env.parallel_env(name)
    env.reset(seed=1)
    observations, *_ = env.step({car: [0.3, -0.2] for car in env.agents})
    for car, seen in observations.items():
        assert_allclose(
            observer_for(scenario).decode({car: seen}).vector(), env.state(), atol=1e-5, rtol=1e-6
        )


@pytest.mark.parametrize("name", PRESETS[2:])
def test_presets_give_every_pair_one_owner(name):
    yields = load_scenario(name).yields
    assert all((j in yields[i]) != (i in yields[j]) for i in range(len(yields)) for j in range(i))


@pytest.mark.parametrize(
    "data",
    [
        MERGE.encode("utf-8-sig"),
        MERGE.encode("utf-16"),
        MERGE.encode("utf-16-be"),
        MERGE.replace("\n", "\r\n").encode(),
        re.sub(r"(?m)^(\w+ =|\[+\w+)|car_\d\",|= true", lambda m: m[0].upper(), MERGE).encode(),
        MERGE.replace("22.0", "22").replace("horizon = 40", "horizon = 40.0").encode(),
    ],
    ids=["bom", "utf-16", "utf-16 without a mark", "crlf", "capitals", "whole numbers"],
)
def test_files_saved_other_ways_load_the_same(data, tmp_path):
    (tmp_path / "mine.TOML").write_bytes(data)
    assert load_scenario(tmp_path / "mine.TOML") == load_scenario("merge")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("horizon", "horizn", "unknown key horizn. Did you mean 'horizon'"),
        ("goal_lane", "goal_line", r"cars\[0\].goal_line. Did you mean 'goal_lane'"),
        ("horizon = 40", "horizon = 5001", "horizon must be from 1 to 5000"),
        ("time_step = 0.5", "time_step = nan", "time_step"),
        ("control = 10.0", "control = -1", "weights.control"),
        ("x = [5.0, 7.0]", "x = [0.0, 7.0]", r"cars\[0\] and cars\[2\] overlap"),
        ("goal_lane = 0", "goal_lane = 1", "the lane that ends"),
        ("polite_to = {}", "polite_to = {car_9 = 1}", r"cars\[0\].polite_to"),
        ("format_version = 1", "format_version = 5", "this release reads 1 to 4"),
        ("format_version = 1", "", "format_version is missing"),
        ("[limits]", "[limits", "not valid TOML"),
        pytest.param("[limits]", "#" * 10**6 + "\n[limits]", "1 MB", id="size"),
    ],
)
def test_errors_name_the_field(old, new, words, tmp_path):
    (tmp_path / "bad.toml").write_text(MERGE.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(ScenarioError, match=words):
        load_scenario(tmp_path / "bad.toml")


def test_one_to_two_hundred_cars():
    cars = [Car(x=5.0 * k, y=2, speed=1, desired_speed=1, goal_lane=[0, 1]) for k in range(201)]
    for count in (1, 12, 13, 200):
        assert len(gfne_env.parallel_env(Scenario(cars=cars[:count])).reset()[0]) == count
    with pytest.raises(ScenarioError, match="cars must number 1 to 200"):
        Scenario(cars=cars)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('"a = TRUE # b"', "a = TRUE # b"),
        ("'a = False # b'", "a = False # b"),
        ('"""\na = TRUE\nb = \\""" = FALSE\n"""', 'a = TRUE\nb = """ = FALSE\n'),
        ("'''\nit's = True\n'''", "it's = True\n"),
    ],
)
def test_flags_may_be_in_any_case_and_text_stays_as_written(written, meant):
    cars = "cars = [{x = 0, y = 2, speed = 1, desired_speed = 1, goal_lane = 0}]"
    text = f"format_version = 1 # it's\ndescription = {written}\nroad_edges = TRUE # so\n{cars}"
    scenario = scenario_from_toml(text)
    assert scenario.description == meant and scenario.road_edges
    assert scenario_from_toml(scenario_to_toml(scenario)) == scenario
