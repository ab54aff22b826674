"""Writes the manual's pictures of the road. Run it after changing the scene or a task."""

from pathlib import Path

from PIL import Image

from gfne_env.agents import play_episode
from gfne_env.render.scene import Scene, to_array
from gfne_env.render.video import write_video

FOLDER = Path(__file__).parent

for preset, seed, step in (("on-ramp-task", 1, 0), ("weave-task", 1, 25), ("highway-task", 1, 3)):
    track = play_episode(preset, "gfqne", seed).track()
    Image.fromarray(to_array(Scene(track.scenario).draw(track, step))).save(
        FOLDER / f"{preset}.png", optimize=True
    )
write_video(
    [play_episode(name, "gfqne", 1).track() for name in ("on-ramp-task", "highway")],
    FOLDER / "motorway.gif",
    4,
)
