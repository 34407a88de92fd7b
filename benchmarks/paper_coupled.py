"""The paper's coupled scheme, tick for tick beside its decoupled one.

python -m benchmarks.paper_coupled
"""

from __future__ import annotations

import sys
from time import perf_counter

import numpy as np

from benchmarks.workload import Workload, simulated
from mhe_slam_ros import Estimator
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.sim import simulate

TARGET_MS = 85.0  # a hundredth of what the paper reports


def tick_ms(workload: Workload, scheme: str) -> Array:
    times = []
    with Estimator(workload.config.updated({"tuning": "paper", "scheme": scheme})) as estimator:
        for stamp, measurements in workload.ticks:
            start = perf_counter()
            for measurement in measurements:
                estimator.add(measurement)
            estimator.step(stamp)
            times.append(1e3 * (perf_counter() - start))
    return np.array(times)


def main() -> int:
    """The exit status is 1 if the target is missed."""
    is_met = True
    for scenario in ("circle", "corridor"):
        workload = simulated(simulate(scenario, laps=1))
        coupled, decoupled = tick_ms(workload, "coupled"), tick_ms(workload, "decoupled")
        is_met &= coupled.mean() <= TARGET_MS
        print(
            f"tuning: paper, {scenario}: coupled {coupled.mean():.1f} ms a tick "
            f"(99 % within {np.percentile(coupled, 99):.1f}; the target is {TARGET_MS:g}), "
            f"{coupled.mean() / decoupled.mean():.1f} x decoupled's {decoupled.mean():.1f} ms"
        )
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
