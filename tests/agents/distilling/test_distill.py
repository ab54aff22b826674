"""Imitations of the equilibrium agent: the shipped one, and making one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from processes import python

from gfne_env import load_scenario
from gfne_env.agents import FormatError, ImitationPolicy, compare, distill, make_policy, play_episode
from gfne_env.agents.cli import main
from gfne_env.agents.distilling.labelling import Chunk, Labeller
from gfne_env.agents.drivers.road_graph import Graph, forward, graph_of
from gfne_env.freeway.physics.state import split

SMALL = {"episodes": 6, "rounds": 2, "checks": 2}


@pytest.mark.parametrize(
    ("name", "within"), [("on-ramp", 0.02), ("weave", 0.04), ("highway", 0.1), ("on-ramp-task", 0.02)]
)
def test_the_shipped_network_pays_about_what_its_teacher_does(name, within):
    network = make_policy("gfqne-net", name)
    if name.endswith("-task"):  # as the tasks' traffic drives it, since the teacher too ends closing on a car
        network = ImitationPolicy(name, network.layers, network.trained_on, guard_to_the_horizon=True)
    ours, theirs = ([play_episode(name, driver, seed) for seed in range(8)] for driver in (network, "gfqne"))
    assert sum(e.returns.sum() for e in ours) / sum(e.returns.sum() for e in theirs) < 1 + within
    assert not any(episode.collisions for episode in ours)


@pytest.mark.parametrize("rival", ["lane-keeping", "idm", "constant-velocity", "braking"])
def test_it_causes_no_collision_beside_strangers(rival):
    for seed, name in enumerate(["on-ramp", "weave", "highway", "weave-task"] * 3):
        drivers = dict.fromkeys(load_scenario(name).car_names, rival) | {f"car_{seed % 3}": "gfqne-net"}
        assert not play_episode(name, drivers, seed).at_fault[seed % 3]


@pytest.mark.parametrize("cars", [1, 4, 12])
def test_a_batch_answers_as_single_steps_do_for_any_number_of_cars(cars):
    scenario = load_scenario("highway", cars=cars)
    episode, seats = play_episode(scenario, "gfqne-net"), list(range(cars // 2, cars))
    actions = make_policy("gfqne-net", scenario).act_in_seats(episode.observations[:-1], seats)
    assert_allclose(actions, episode.actions[:, seats], atol=1e-3)


def test_it_needs_neither_torch_nor_the_solver_and_says_what_it_is():
    code = """if True:
        import sys, gymnasium, gfne_env
        env = gymnasium.make("gfne/Weave-v0", opponents="gfqne-net")
        env.reset()
        env.step([0, 0])
        print({"numba", "casadi", "torch"} & set(sys.modules))"""
    assert python("-c", code).strip() == "set()"
    assert "imitates gfqne" in str(compare("on-ramp", ["gfqne-net"], episodes=1, car="car_0"))
    with pytest.raises(ValueError, match="`gfne distill` makes one"):
        make_policy("gfqne-net", "lane-change")


def test_numpy_and_torch_compute_the_same_network():
    torch = pytest.importorskip("torch")
    policy, episode = make_policy("gfqne-net", "on-ramp"), play_episode("on-ramp", "gfqne-net")
    graph = graph_of(policy.scenario, *split(episode.states[:-1].T, 3), episode.states[:-1, -1])
    layers = {name: torch.tensor(matrix) for name, matrix in policy.layers.items()}
    theirs = forward(layers, Graph(*map(torch.tensor, graph)), torch.nn.functional.silu).numpy()
    assert_allclose(np.median(np.abs(theirs[..., 0] / 4 - episode.actions[..., 0])), 0, atol=1e-5)


def test_labels_are_the_controls_that_lead_from_one_state_to_the_next():
    scenario = load_scenario("on-ramp")
    _, (states, controls) = Labeller([scenario], None)(Chunk(0, 0, range(8)))
    changes = np.diff(states[:, :12].reshape(-1, 3, 4)[..., 2:], axis=0) / scenario.time_step
    known = (np.diff(states[:, -1]) == 1)[:, None, None] & ~np.isnan(controls[:-1])
    assert known.any() and np.isnan(controls).any()
    assert_allclose(changes[known], controls[:-1][known], atol=1e-6)


def test_a_run_resumes_to_the_same_network_and_its_file_plays(tmp_path, monkeypatch, capsys):
    pytest.importorskip("torch")
    result = distill("overtake", tmp_path, **SMALL)
    first = make_policy(tmp_path, "overtake")
    assert result.checks[0].teacher_cost == pytest.approx(
        -np.mean([play_episode("overtake", seed=s).returns.sum() for s in range(2)])
    )
    assert isinstance(first, ImitationPolicy) and "imitation" in first.name and "imitation" in str(result)

    (tmp_path / "round_2.npz").unlink()
    max((tmp_path / "labels").iterdir()).unlink()
    labelled, label = [], Labeller.__call__
    monkeypatch.setattr(
        Labeller, "__call__", lambda self, chunk: labelled.append(chunk.round) or label(self, chunk)
    )
    assert (
        main(["distill", "overtake", "--out", str(tmp_path), *(f"--{k}={v}" for k, v in SMALL.items())]) == 0
    )
    assert labelled == [1] and "imitation.npz" in capsys.readouterr().out
    assert_array_equal(make_policy(result.path, "overtake").layers["controls"], first.layers["controls"])

    with pytest.raises(ValueError, match=r"other settings \(rounds\)"):
        distill("overtake", tmp_path, **SMALL | {"rounds": 3})
    result.path.write_bytes(result.path.read_bytes()[:-100])
    with pytest.raises(FormatError, match="cut off"):
        make_policy(result.path, "overtake")


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        (["on-ramp", "merge"], {}, "another kind"),
        ([], {}, "1 to 64"),
        ("weave", {"rounds": 0}, "rounds"),
        ("weave", {"workers": 2, "ray": True}, "not both"),
    ],
)
def test_bad_settings_make_no_folder(scenario, settings, message, tmp_path):
    pytest.importorskip("torch")
    with pytest.raises(ValueError, match=message):
        distill(scenario, tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
