"""Map a hall while pose fixes are at hand, save the map, and later localize in it without them.

Usage: python save_and_localize.py [FOLDER]
"""

import math
import sys
from pathlib import Path

from mhe_slam_ros import Anchor, Config, Estimate, Estimator, load_map, save_map

map_file = Path(sys.argv[1] if len(sys.argv) > 1 else "out/save_and_localize") / "hall.map"
TAGS = {"door": (2.0, 2.0), "desk": (4.0, -1.5), "shelf": (7.0, 2.5), "dock": (0.0, -2.0)}
config = Config.from_dict(
    {
        "landmarks": {"model": "position", "sigma_xy": 0.01, "limit_xy": 0.03},
        "pose": {"sigma_xy": 0.01, "sigma_theta": 0.005, "limit_xy": 0.03, "limit_theta": 0.01},
    }
)


def drive(estimator: Estimator, start_x: float, y: float, with_fixes: bool) -> Estimate:
    """Four seconds along x at 1 m/s. The odometry starts at zero, wherever the robot does."""
    for tick in range(41):
        t = tick / 10
        x = start_x + t
        estimator.add_odometry(t, t, 0.0, 0.0)
        if with_fixes:
            estimator.add_fix(t, x, y, 0.0)
        for tag, (tag_x, tag_y) in TAGS.items():
            estimator.add_observation(t, tag, x=tag_x - x, y=tag_y - y)
        pose = estimator.step(t)
    estimator.flush()
    return pose


with Estimator(config) as estimator:
    drive(estimator, 0.0, 0.0, with_fixes=True)
    save_map(estimator.export_map(), map_file)
print(f"Saved {map_file}")

# An estimator given `saved` would go on mapping. As anchors, the landmarks stay where they are.
with Estimator(config, saved=load_map(map_file)) as estimator:
    known = estimator.landmarks()
anchors = [
    Anchor(tag, x, y, bound)
    for tag, (x, y), bound in zip(known.ids, known.positions, known.bounds, strict=True)
    if math.isfinite(bound)
]
with Estimator(config.updated({"pose.fuse": "none"}), anchors) as estimator:
    pose = drive(estimator, 1.5, 0.7, with_fixes=False)
print(f"The robot is at ({pose.x:.3f}, {pose.y:.3f}), to within {pose.bound_xy:.3f} m")
print("Its true place is (5.500, 0.700)")
