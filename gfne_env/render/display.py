"""What an environment draws with: its episode so far, as pixels or in a window."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..freeway import Scenario
from ..freeway.physics.state import State
from .scene import Scene, to_array
from .track import Track
from .window import Window, WindowClosed


class Display:
    follow: int | None = None  # also of one that was pickled without it

    def __init__(self, scenario: Scenario, start: State, follow: int | None = None) -> None:
        self.scenario, self.follow = scenario, follow
        self._scene: Scene | None = None
        self._window: Window | None = None
        self.restart(start)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_scene": None, "_window": None}

    def restart(self, start: State) -> None:
        self.track = Track(
            self.scenario, start.step, [start.cars], [np.zeros(len(start.cars))], follow=self.follow
        )
        self._shown = 0

    def record(self, state: State, rewards: Sequence[float]) -> None:
        self.track.cars.append(state.cars)
        self.track.returns.append(self.track.returns[-1] + rewards)

    def annotate(self, plan: Any, note: str | None, drivers: Sequence[str] | None, beliefs: Any) -> None:
        """Attach a plan, a note and beliefs to the present moment. Only the latest plan is kept."""
        now = len(self.track.cars) - 1
        self.track.plans = {} if plan is None else {now: plan}
        self.track.notes = {} if note is None else {now: note, now + 1: note}
        self.track.beliefs = {} if beliefs is None else {now: beliefs}
        if drivers is not None:
            self.track.drivers = tuple(drivers)

    def pixels(self, painter: "Display | None" = None) -> NDArray[np.uint8]:
        """The present moment. A canvas takes megabytes, so a batch draws on that of one `painter`."""
        return to_array((painter or self)._drawer().draw(self.track, len(self.track.cars) - 1))

    def show(self, steps_per_second: float) -> None:
        """Glide from the moment last shown to the present one."""
        scene, now = self._drawer(), len(self.track.cars) - 1
        self._window = self._window or Window(f"gfne: {self.scenario.name}", scene.size)
        started, moment = time.perf_counter(), -1.0
        try:
            while moment < now:
                moment = min(self._shown + (time.perf_counter() - started) * steps_per_second, now)
                self._window.present(scene.draw(self.track, moment))
        except WindowClosed:
            self.close()
            raise
        self._shown = now

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _drawer(self) -> Scene:
        self._scene = self._scene or Scene(self.scenario)
        return self._scene
