"""The imitation's guard, against cars that are stepped one by one, and distances worked out here."""

import numpy as np
import pytest

from gfne_env import Car, Limits, Scenario, load_scenario
from gfne_env.agents.drivers.safe_distance import kept_safe
from gfne_env.freeway.physics.model import advance

PAIR = Scenario(
    lanes=[-3.7, 0, 3.7],
    lane_width=3.7,
    horizon=200,
    limits=Limits(acceleration=4, turn_rate=0.15),
    cars=[Car(x=x, y=0, speed=25, desired_speed=25, goal_lane=1, length=4.5) for x in (0, 50)],
)
ALONG, IN_LINE = PAIR.zones[0][1].along, 0.85 * PAIR.zones[0][1].across


def guarded(me, other, control, step=0, **options):
    """What becomes of a control, which must not depend on the car's number, nor on which side is left."""
    answers = []
    for seat, mirror in ((0, 1), (1, -1)):
        cars = np.roll([me, other], seat, axis=0) * [1.0, mirror, 1, mirror] + [100, 0.5, 0, 0]
        controls = np.roll([control, (0, 0)], seat, axis=0) * [1.0, mirror]
        safe = kept_safe(PAIR, cars[..., None], np.array([step]), controls[..., None], **options)
        answers.append(safe[seat, :, 0])
    assert answers[0] == pytest.approx(answers[1] * [1, -1])
    return answers[0].tolist()


def before(x, y, speed, heading=0.0):
    """The car that gets there in one step, which no control changes."""
    return advance((x, y, speed, heading), (0, 0), -0.5, np)


def stopping_distance(speed):
    return 0.5 * sum(np.arange(speed, 0, -2.0))


@pytest.mark.parametrize(("speed", "leaders"), [(30, 20), (10, 30), (20, 0), (4, 1)])
def test_at_full_throttle_it_stops_just_behind_a_leader_who_stops(speed, leaders):
    me, leader, gaps = (0, 0, speed, 0), (80, 0, leaders, 0), []
    for step in range(50):
        push, _ = guarded(me, leader, (4, 0), step)
        me = advance(me, (max(push, -4), 0), 0.5, np)
        leader = advance(leader, (max(-leader[2] / 0.5, -4), 0), 0.5, np)
        gaps.append(leader[0] - me[0])
    assert min(gaps) > ALONG - 0.3 and gaps[-1] < ALONG + 0.3 and me[2] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("heading", [0, 0.3])
def test_it_allows_the_speed_from_which_it_stops_in_the_room_that_the_leader_leaves(heading):
    leader = before(ALONG + stopping_distance(24) - stopping_distance(18), 0, 20 / np.cos(heading), heading)
    assert guarded(before(0, 0, 23), leader, (4, 0.01)) == pytest.approx([2, 0.01])
    assert guarded(before(0, 0, 23), leader, (-1, 0)) == [-1, 0]
    assert guarded(before(0, 0, 1), before(0.5, 0, 0), (4, 0)) == [-2, 0]  # to rest, and not into reverse


@pytest.mark.parametrize(("step", "room", "speed"), [(195, 40, 20), (198, 10, 20), (199, 1, 20)])
def test_the_time_that_is_left_counts_only_when_asked(step, room, speed):
    case = before(0, 0, 19), before(ALONG + room, 0, 2), (4, 0)
    assert guarded(*case, step) == guarded(*case, 0) and guarded(*case, step)[0] < -4
    assert 19 + 0.5 * guarded(*case, step, to_the_horizon=True)[0] == pytest.approx(speed)


@pytest.mark.parametrize("margin", [-0.02, 0.02])
def test_only_a_car_ahead_that_is_in_line_or_will_be_in_half_a_second_slows_it(margin):
    def is_slowed(other, turn=0.0):
        return guarded(before(0, 0, 30), other, (1, turn))[0] < 1

    edge = IN_LINE + margin
    assert is_slowed(before(20, edge, 10)) == (margin < 0)
    assert is_slowed(before(20, edge + 0.5 * 10 * np.sin(0.2), 10, -0.2)) == (margin < 0)
    assert is_slowed(before(20, edge, 10, 0.2)) == (margin < 0)  # it is leaving, but is not gone
    assert is_slowed(before(20, edge + 0.5 * 30 * np.sin(0.05), 10), turn=0.1) == (margin < 0)
    assert not is_slowed(before(-0.5, 0, 10))


def is_held_in_its_lane(other, heading=0.06, turn=0.01):
    """It is moving towards the other car's side at 20 m/s."""
    _, allowed = guarded(before(0, 0, 20, heading), other, (0, turn))
    assert allowed in (turn, -heading / 0.5)
    return allowed != turn


@pytest.mark.parametrize("margin", [-0.2, 0.2])
def test_it_does_not_move_into_a_gap_that_is_too_short_ahead_or_behind(margin):
    forward = 20 * np.cos(0.06)
    ahead = ALONG + stopping_distance(18) - stopping_distance(8)  # it may brake for a step first
    assert is_held_in_its_lane(before(ahead + margin, 2.2, 10)) == (margin < 0)
    assert is_held_in_its_lane(before(ALONG + margin, 2.2, 35)) == (margin < 0)
    behind = ALONG + 8 * 1.0 + 8**2 / (2 * 4)  # a second to respond, and full braking
    assert is_held_in_its_lane(before(-behind - margin, 2.2, forward + 8)) == (margin < 0)
    assert is_held_in_its_lane(before(-ALONG - margin, 2.2, 10)) == (margin < 0)
    assert is_held_in_its_lane(before(0.5, 2.2, 35))


def test_it_may_move_away_or_towards_a_car_that_is_far_across_and_may_finish_what_is_half_done():
    assert not is_held_in_its_lane(before(0, -1.5, 20))
    assert not is_held_in_its_lane(before(0, 3.7, 20))
    assert is_held_in_its_lane(before(0, 1.5, 20), heading=0.01)
    assert is_held_in_its_lane(before(0, IN_LINE / 2 + 0.02, 20))
    assert not is_held_in_its_lane(before(0, IN_LINE / 2 - 0.02, 20))


def test_the_distances_follow_the_time_step_and_the_brakes():
    gentle = load_scenario(PAIR, time_step=0.25, limits={"acceleration": 2})

    def controls(me, other):
        cars = np.array([advance(car, (0, 0), -0.25, np) for car in (me, other)])[..., None]
        return kept_safe(gentle, cars, np.array([0]), np.array([[[2.0], [0]], [[0], [0]]]))[0, :, 0].tolist()

    assert controls((0, 0, 0, 0), (ALONG - 1, 0, 0, 0)) == [0, 0]
    behind = ALONG + 8 * 0.75 + 8**2 / (2 * 2)
    for margin, turn in ((-0.2, -0.24), (0.2, 0)):
        assert controls((0, 0, 20, 0.06), (-behind - margin, 2.2, 20 * np.cos(0.06) + 8, 0))[1] == turn


@pytest.mark.parametrize("shape", ["rounded", "fitted"])
def test_it_brakes_for_a_car_whose_body_is_in_its_way_by_a_centimetre(shape):
    cars = np.array([(0, 0, 20, 0), (30, 1.79, 0, 0)], float)[..., None]
    assert kept_safe(load_scenario(PAIR, shape=shape), cars, np.array([0]), np.zeros((2, 2, 1)))[0, 0, 0] < -4
