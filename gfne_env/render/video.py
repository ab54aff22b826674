"""Episodes as GIF or MP4."""

import importlib.util
import io
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ..files import PathLike, atomic_path, writable_target
from .scene import Stack, to_array
from .track import Track

_MP4_RATE = 30
_GIF_RATE = 25  # at most; viewers slow down anything much faster
_GIF_FRAMES = 500  # at most, since Pillow holds them all in memory
_GIF_TICK_MS = 10  # the unit of a GIF's delays
_LAST_FRAME_MS = 1500
SLOWEST = 0.02  # steps per second; slower, a frame of a long GIF would outlast the format's 655 s


def video_target(path: PathLike) -> Path:
    """`path`, or an error now if a video could not be written there."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".gif", ".mp4"):
        raise ValueError(f"a video's name must end in .gif or .mp4, got {path}")
    if suffix == ".mp4" and importlib.util.find_spec("imageio_ffmpeg") is None:
        raise ImportError(
            "MP4 needs the mp4 extra: pip install '.[mp4]' in the project's folder. GIF does not."
        )
    return writable_target(path)


def write_video(tracks: list[Track], path: PathLike, steps_per_second: float = 10.0) -> None:
    """The tracks, one above the other."""
    if not SLOWEST <= steps_per_second < math.inf:
        raise ValueError(f"the speed must be at least {SLOWEST} steps per second, got {steps_per_second}")
    target, stack = video_target(path), Stack(tracks)
    write = _write_gif if target.suffix.lower() == ".gif" else _write_mp4
    with atomic_path(target) as temporary:
        write(stack, temporary, steps_per_second)


def gif_of(tracks: list[Track], seconds: float, most_frames: int) -> bytes:
    """The tracks, one above the other, playing for about that long."""
    stack, file = Stack(tracks), io.BytesIO()
    _write_gif(stack, file, max(stack.last, 1) / seconds, most_frames)
    return file.getvalue()


def _moments(stack: Stack, stride: float) -> list[float]:
    return [*np.arange(0, stack.last, stride), stack.last]


def _frames(stack: Stack, stride: float) -> Iterator[NDArray[np.uint8]]:
    for moment in _moments(stack, stride):
        yield to_array(stack.draw(moment))


def _write_gif(
    stack: Stack, path: Path | io.BytesIO, steps_per_second: float, most_frames: int = _GIF_FRAMES
) -> None:
    stride = math.ceil(max(steps_per_second / _GIF_RATE, stack.last / most_frames))
    # One palette for all frames, so that colours do not flicker and unchanged pixels compress.
    samples = Image.fromarray(np.vstack(list(_frames(stack, max(stack.last / 6, 1)))))
    palette = samples.quantize(96, Image.Quantize.MAXCOVERAGE, kmeans=3)
    frames = [
        Image.fromarray(f).quantize(palette=palette, dither=Image.Dither.NONE) for f in _frames(stack, stride)
    ]
    # Rounding the times, and not the delays, keeps the errors from adding up.
    ticks = np.round(np.multiply(_moments(stack, stride), 1000 / _GIF_TICK_MS / steps_per_second))
    durations = [*(_GIF_TICK_MS * np.diff(ticks).astype(int)).tolist(), _LAST_FRAME_MS]
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _write_mp4(stack: Stack, path: Path, steps_per_second: float) -> None:
    import imageio_ffmpeg

    writer = imageio_ffmpeg.write_frames(str(path), stack.size, fps=_MP4_RATE, macro_block_size=2)
    writer.send(None)
    try:
        for frame in _frames(stack, steps_per_second / _MP4_RATE):
            writer.send(frame)
    finally:
        writer.close()
