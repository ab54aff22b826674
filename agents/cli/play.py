"""Watch an episode, or drive in it."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from gfne_env.envs import FreewayEnv
from gfne_env.envs.tasks import TASK_CAR
from gfne_env.files import safe_name, writable_target
from gfne_env.freeway import Scenario
from gfne_env.freeway.scenario.task_names import TASKS

from ..episodes.episode import Episode
from ..episodes.measures import bounded_return
from ..episodes.recording import Recorder
from ..lineups.lineup import Lineup
from ..lineups.registry import EQUILIBRIUM, built_in_name
from . import arguments

HUMAN = "human"
_HUMAN_SPEED = 4.0


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_scenario(parser, "paper")
    parser.add_argument(
        "--policy",
        action="append",
        default=[],
        metavar="[CAR=]POLICY",
        help=f"who drives one car, or all the rest (default gfqne): {HUMAN}, {arguments.POLICY_HELP}",
    )
    parser.add_argument(
        "--order", nargs="+", metavar="CAR", help="the equilibrium to play: cars front to back"
    )
    arguments.add_seed(parser, "of the episode")
    arguments.add_observation(parser)
    arguments.add_video(parser)
    arguments.add_follow(parser)
    parser.add_argument("--save", metavar="FILE", help="store the episode for `gfne replay`")


def run(options: Namespace) -> int:
    from gfne_env.render.video import video_target, write_video
    from gfne_env.render.window import WindowClosed, has_display

    scenario = arguments.scenario(options)
    drivers = arguments.assign(scenario, options.policy, scenario.car_names, EQUILIBRIUM)
    human = HUMAN in drivers.values()
    follow = options.follow
    if follow is None and human and scenario.has_many_cars:
        follow = next(car for car, driver in drivers.items() if driver == HUMAN)
    video = options.video and video_target(options.video)
    save = options.save and writable_target(options.save)
    window = (human or not video) and has_display()
    if human and not window:
        raise ValueError("a human driver needs a display, and there is none")
    if not window and not video:
        video = video_target(arguments.unused_path(safe_name(scenario.name), ".gif"))
        print("There is no display, so the episode is recorded.")

    speed = options.speed or (_HUMAN_SPEED if human else arguments.SPEED)
    lineup = Lineup(scenario, _prepared(scenario, drivers, options), observation=options.observation)
    with closing(FreewayEnv(scenario, "human" if window else None, follow=follow)) as env:
        env.metadata = env.metadata | {"render_fps": speed}
        recorder = Recorder(env, lineup, options.seed)
        try:
            episode = recorder.play()
        except WindowClosed:
            episode = recorder.episode()
            print(f"The window was closed after {len(episode.rewards)} steps.")
    if save:
        episode.save(save)
        print(f"Saved the episode to {save.resolve()}")
    if video:
        write_video([episode.track(follow)], video, speed)
        print(f"Wrote {video.resolve()}")
    _print_summary(episode, follow)
    return 0


def _prepared(scenario: Scenario, drivers: dict[str, str], options: Namespace) -> dict[str, Any]:
    """The drivers, with those that need arguments made here."""
    made: dict[str, Any] = {}
    if HUMAN in drivers.values():
        from ..drivers.keyboard import HELP, KeyboardPolicy

        made[HUMAN] = KeyboardPolicy(scenario)
        print(HELP, flush=True)
    if EQUILIBRIUM in map(built_in_name, drivers.values()):
        from ..equilibrium.agent import GFQNEAgent

        made[EQUILIBRIUM] = agent = GFQNEAgent(scenario, order=options.order)
        # Any compiling happens in this solve, before there is a window to freeze.
        agent.act(FreewayEnv(scenario).reset(seed=options.seed)[0])
    elif options.order:
        raise ValueError("--order picks the equilibrium agent's equilibrium, and no car is driven by it")
    return {car: made.get(built_in_name(name) or name, name) for car, name in drivers.items()}


def _print_summary(episode: Episode, follow: str | None) -> None:
    outcomes = Counter(filter(None, map(max, episode.outcomes.tolist())))
    if outcomes:
        print("Solver: " + ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    if episode.stated_game is not None and (solved := episode.stated_game.any(axis=1).sum()):
        print(f"The scenario's own game was solved in {solved} of {len(episode.stated_game)} steps.")
    listed: Sequence[str] = episode.scenario.car_names
    if episode.scenario.has_many_cars:
        touched, arrived = episode.infos["collided"].any(axis=0), episode.infos["in_goal_lane"][-1:]
        print(
            f"{len(listed)} cars: mean return {episode.returns.mean():z.3f}, {touched.sum()} collided, "
            f"{arrived.sum()} ended in their goal lanes"
        )
        listed = [follow or episode.scenario.central_car]
    at_fault = episode.at_fault
    for i, car in zip(map(episode.scenario.index, listed), listed, strict=True):
        collided = ", collided" * bool(episode.infos["collided"][:, i].any())
        collided += ", at fault" * bool(at_fault[i])
        print(f"{car} ({episode.drivers[i]}): return {episode.returns[i]:z.3f}{collided}")
    if episode.scenario.name in TASKS.values():
        earned = bounded_return(episode, episode.scenario.index(TASK_CAR))
        print(f"In the task, {TASK_CAR} has the return {earned:z.2f}.")
