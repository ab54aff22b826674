"""What kind of driver one stray is, from how its moves differ from the plans.

Two accounts of it compete. In one it reacts as the game says. In the other it is heedless of all the cars.
Each predicts its next acceleration, and the evidence for the second is a log-likelihood ratio. That is
bounded and never fades, as in a CUSUM test, so a verdict stands until the car does something to overturn it.
"""

import math
from collections.abc import Sequence

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.planning.figures import LANE, POLITENESS, REACTS, SPEED

from .incentives import Incentives

# Tuned beside lane-keeping, idm, mpc and ppo-road. Accelerations are shares of the limit.
_SURPRISE = 0.02  # the scale of Cauchy's distribution, by which errors are weighed
_EVIDENT, _CERTAIN = 1.0, 5.0  # the evidence at which it counts as heedless, and the most either way
_FIRST_NOISE, _LEAST_NOISE = 0.05, 0.01
_NOISE_MEMORY = 0.6  # of the filter's estimate of the noise, in a step
_SPEED_DOUBT, _POLITENESS_DOUBT = 0.05, 0.7  # standard deviations at first; the former is of the top speed
_DRIFT = 0.1  # of those, in a second
_HEEDLESS_DRIFT = 0.5  # its desired speed also stands for whatever else moves it
_LOOK = 2.0  # s; a car's bearing is the y at which it would be after this time
_UNDER_WAY, _OVERDUE = 0.25, 1.5  # lane widths by which its bearing has moved, or in sum has failed to


class Filter:
    """Kalman's, for parameters that drift. The noise is taken to be as large as its recent errors."""

    def __init__(self, scenario: Scenario, mean: Floats, doubt: Sequence[float], drift: float) -> None:
        most = scenario.limits.acceleration
        self.mean, self._covariance = mean, np.diag(np.square(doubt))
        self._drift = drift**2 * scenario.time_step * self._covariance
        self._noise = (_FIRST_NOISE * most) ** 2
        self._least_noise = (math.hypot(_LEAST_NOISE, scenario.action_noise) * most) ** 2

    def variance(self, *slopes: float) -> float:
        """Of a prediction with these slopes. It has the drift, so a looser account pays for its freedom."""
        return float((self._covariance + self._drift) @ slopes @ slopes)

    def update(self, error: float, *slopes: float) -> None:
        self._noise = max(_NOISE_MEMORY * self._noise + (1 - _NOISE_MEMORY) * error**2, self._least_noise)
        covariance = self._covariance + self._drift
        spread = covariance @ slopes
        gain = spread / (spread @ slopes + self._noise)
        self.mean, self._covariance = self.mean + gain * error, covariance - np.outer(gain, spread)


class Driver:
    """It has its `stated` wishes or, if it is heedless, holds its speed."""

    def __init__(self, scenario: Scenario, stated: Floats) -> None:
        self.scenario, self.reacts = scenario, True
        self.stated, self._evidence = stated, 0.0
        self._lane, self._lag = stated[LANE], 0.0

    def row(self, speed: float) -> tuple[float, ...]:
        """As the game takes it, when it has that speed.

        A heedless driver holds that, whatever it seems to want: in a queue, nobody gets what it wants.
        """
        desired, politeness = self._if_reacting()
        return self._lane, desired if self.reacts else speed, politeness, self.reacts

    def watch_speed(
        self, assumed: Floats, pull: Incentives, speed: float, planned: float, seen: float
    ) -> None:
        """From that speed it accelerated as `seen`, where a plan for the `assumed` driver had `planned`."""
        most = self.scenario.limits.acceleration
        desired, politeness = self._if_reacting()
        reacting = (
            planned
            + pull.speed * (desired - assumed[SPEED])
            + pull.politeness * (politeness - assumed[POLITENESS] * assumed[REACTS])
            + pull.crowding * (1 - assumed[REACTS])
        )
        heedless = pull.speed_alone * (self._if_heedless(speed) - speed)
        errors = [seen - min(max(each, -most), most) for each in (reacting, heedless)]
        scale = math.hypot(_SURPRISE, self.scenario.action_noise) * most
        scales = [math.sqrt(scale**2 + variance) for variance in self._variances(pull)]
        against_reacting, against_heedless = (
            math.log(own) + math.log1p((error / own) ** 2) for error, own in zip(errors, scales, strict=True)
        )
        self._evidence = min(max(self._evidence + against_reacting - against_heedless, -_CERTAIN), _CERTAIN)
        self.reacts = self._evidence < (_EVIDENT if self.reacts else 0.0)
        self._learn(pull, *errors)

    def watch_lane(self, car: Sequence[float], expected: Sequence[float]) -> None:
        """One that keeps putting off its change of lane is taken to stay, until it is seen to move."""
        bearing, planned = (y + _LOOK * speed * math.sin(heading) for _, y, speed, heading in (car, expected))
        goal, width = self.stated[LANE], self.scenario.lane_width
        own = min(self.scenario.lanes, key=lambda y: abs(y - car[1]))
        side = math.copysign(1.0, goal - own)
        if abs(goal - own) < _UNDER_WAY * width or side * (bearing - own) > _UNDER_WAY * width:
            self._lane, self._lag = goal, 0.0
        else:
            self._lag = max(self._lag + side * (planned - bearing), 0.0)
            self._lane = own if self._lag > _OVERDUE * width or self._lane != goal else goal

    def stop_counting_on_it(self) -> None:
        self.reacts, self._evidence = False, _CERTAIN

    def unfitted(self) -> "Driver":
        """With its stated wishes. The evidence that it reacts rested on the fitted ones, and is dropped."""
        plain = Driver(self.scenario, self.stated)
        plain.reacts, plain._evidence = self.reacts, max(self._evidence, 0.0)
        plain._lane, plain._lag = self._lane, self._lag
        return plain

    def _if_reacting(self) -> Sequence[float]:
        """Its desired speed and politeness."""
        return self.stated[SPEED], self.stated[POLITENESS]

    def _if_heedless(self, speed: float) -> float:
        """The desired speed that best explains its moves."""
        return speed

    def _variances(self, pull: Incentives) -> tuple[float, float]:
        """Of the two accounts' predictions, for doubt of its wishes."""
        return 0.0, 0.0

    def _learn(self, pull: Incentives, reacting_error: float, heedless_error: float) -> None:
        """Its wishes are not fitted."""


class FittedDriver(Driver):
    """Each account has its own estimate of its wishes, which starts from the stated ones."""

    def __init__(self, scenario: Scenario, stated: Floats) -> None:
        super().__init__(scenario, stated)
        doubt = _SPEED_DOUBT * scenario.top_speed
        self._reacting = Filter(scenario, stated[[SPEED, POLITENESS]], (doubt, _POLITENESS_DOUBT), _DRIFT)
        self._heedless = Filter(scenario, stated[[SPEED]], (doubt,), _HEEDLESS_DRIFT)

    def _if_reacting(self) -> Sequence[float]:
        return self._reacting.mean.tolist()

    def _if_heedless(self, speed: float) -> float:
        return float(self._heedless.mean[0])

    def _variances(self, pull: Incentives) -> tuple[float, float]:
        return self._reacting.variance(pull.speed, pull.politeness), self._heedless.variance(pull.speed_alone)

    def _learn(self, pull: Incentives, reacting_error: float, heedless_error: float) -> None:
        self._reacting.update(reacting_error, pull.speed, pull.politeness)
        self._reacting.mean[1] = max(self._reacting.mean[1], 0.0)
        self._heedless.update(heedless_error, pull.speed_alone)
