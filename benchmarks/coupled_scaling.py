"""How a tick of `scheme: coupled` grows with the map, with the same landmarks in view.

python -m benchmarks.coupled_scaling

Times are of the processor, which other programs disturb less than the clock. A tick has one thread.
"""

from __future__ import annotations

import sys
from time import process_time

import numpy as np

from mhe_slam_ros import Config, Estimator
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.measurements import Array, Observations

SIZES = (50, 100, 250, 500, CONSTANTS.max_keys)
IN_VIEW = 10
PERIOD_MS = 100.0
_TIMED_TICKS = 50


def ticks_ms(sizes: tuple[int, ...]) -> list[Array]:
    """A parked robot is shown new landmarks until the map has each size, then the same few."""
    config = Config.from_dict({"scheme": "coupled", "landmarks.model": "position"})
    noise = np.random.default_rng(0)
    places = np.column_stack(np.divmod(np.arange(max(sizes)), 40)) + 1.0  # a grid of 1 m
    stamp, times = 0.0, []

    def tick(first: int) -> float:
        nonlocal stamp
        ids = list(range(first, first + IN_VIEW))
        seen = Observations(stamp, ids, noise.normal(places[ids], config.landmarks.sigma_xy))
        start = process_time()
        estimator.add_odometry(stamp, 0.0, 0.0, 0.0)
        estimator.add(seen)
        estimator.step(stamp)
        stamp += 1 / config.frequency
        return 1e3 * (process_time() - start)

    with Estimator(config) as estimator:
        for before, size in zip((0, *sizes), sizes, strict=False):
            for first in range(before, size, IN_VIEW):
                tick(first)
                tick(first)
            steady = [tick(0) for _ in range(config.horizon + 2 + _TIMED_TICKS)]
            if (estimator.landmarks().status == "mapped").sum() != size:
                raise RuntimeError(f"the map did not reach {size} landmarks")
            times.append(np.array(steady[-_TIMED_TICKS:]))
    return times


def main() -> int:
    """The exit status is 1 if the largest map allowed does not hold 10 Hz."""
    times, largest = ticks_ms(SIZES), 0
    for size, each in zip(SIZES, times, strict=True):
        slow = np.percentile(each, 99)
        largest = size if slow <= PERIOD_MS else largest
        print(
            f"scheme: coupled, {size:>5} landmarks, {IN_VIEW} in view: {each.mean():5.1f} ms a "
            f"tick (99 % within {slow:.1f}), {each.mean() / times[0].mean():.1f} x the smallest"
        )
    print(f"the largest of these that holds 10 Hz: {largest} (the limit is {SIZES[-1]})")
    return 0 if largest == SIZES[-1] else 1


if __name__ == "__main__":
    sys.exit(main())
