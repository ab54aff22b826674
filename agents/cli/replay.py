"""Look through one stored episode, or two, one above the other."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gfne_env.files import safe_name

from ..episodes.episode import Episode
from . import arguments


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("episode", help="a file from `gfne play --save`")
    parser.add_argument("second", nargs="?", help="another, to show below it")
    arguments.add_video(parser)
    arguments.add_follow(parser)


def run(options: Namespace) -> int:
    from gfne_env.render.replay import replay
    from gfne_env.render.video import write_video
    from gfne_env.render.window import has_display

    tracks = [Episode.load(path).track(options.follow) for path in (options.episode, options.second) if path]
    video, speed = options.video, options.speed or arguments.SPEED
    if not video and has_display():
        replay(tracks, speed)
        return 0
    if not video:
        video = arguments.unused_path(safe_name(Path(options.episode).stem), ".gif")
        print("There is no display, so the replay is recorded.")
    write_video(tracks, video, speed)
    print(f"Wrote {Path(video).resolve()}")
    return 0
