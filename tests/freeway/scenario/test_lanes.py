"""Lanes as a count."""

import numpy as np
import pytest

from gfne_env import Car, Scenario, ScenarioError, ScenarioWarning, load_scenario
from gfne_env.agents.cli import main
from gfne_env.freeway.scenario.files import scenario_from_toml, scenario_to_toml

pytestmark = pytest.mark.filterwarnings("error::gfne_env.ScenarioWarning")
FOUR = (-5.55, -1.85, 1.85, 5.55)
CAR = Car(x=0, y=2, speed=1, desired_speed=1, goal_lane=0)


def file(lanes, goal_lane, version=2):
    car = f"x = 0\ny = 2\nspeed = 1\ndesired_speed = 1\ngoal_lane = {goal_lane}"
    return f"format_version = {version}\nlanes = {lanes}\n[[cars]]\n{car}"


def test_a_whole_number_is_that_many_lanes():
    assert load_scenario("highway", lanes=4).lanes == FOUR
    assert load_scenario("highway", lanes=3) == load_scenario("highway")
    assert load_scenario("highway", lanes=np.int64(2), lane_width=5).lanes == (-2.5, 2.5)
    assert Scenario(cars=[CAR], lanes=3).lanes == (-4, 0, 4)
    with pytest.raises(ScenarioError, match="lanes must be from 1 to 12"):
        load_scenario("highway", lanes=13)


def test_listed_cars_stay_in_their_lanes():
    assert load_scenario("traffic", lanes=4).lanes == (-4, 0, 4, 8)


def test_files_and_the_command_line_count_too(capsys):
    assert scenario_from_toml(file(2, goal_lane=1)).lanes == (-2, 2)
    text = scenario_to_toml(load_scenario("highway"))
    start = text.index("lanes = [")
    assert scenario_from_toml(text[:start] + "lanes = 4" + text[text.index("]", start) + 1 :]).lanes == FOUR
    main(["scenarios", "highway", "--set", "lanes=4"])
    assert scenario_from_toml(capsys.readouterr().out).lanes == FOUR


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("y", [2, 2.0, 0, -2, 20])
def test_a_stored_road_of_one_lane_keeps_its_meaning(version, y):
    with pytest.warns(ScenarioWarning, match=f"one lane at y = {y:g}"):
        scenario = scenario_from_toml(file(y, 0, version))
    assert scenario.lanes == (y,) and scenario_from_toml(scenario_to_toml(scenario)) == scenario
