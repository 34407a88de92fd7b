"""Map a simulated log with the Python API, and plot each landmark inside its bound.

Usage: python plot_a_map.py [FOLDER]
"""

import csv
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import yaml

from mhe_slam_ros import Config, Estimator

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out/plot_a_map")
simulate = ["simulate", "circle", "--duration", "35", "--out", str(folder)]
subprocess.run([sys.executable, "-m", "mhe_slam_ros", *simulate], check=True)


def rows(name: str) -> list[dict[str, float]]:
    with open(folder / name) as file:
        return [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


parameters = yaml.safe_load((folder / "config.yaml").read_text())["/**"]["ros__parameters"]
log = [
    (row, name) for name in ("pose.csv", "observations.csv", "odometry.csv") for row in rows(name)
]
path = []
with Estimator(Config.from_dict(parameters)) as estimator:
    # In stamp order, as on a robot. The odometry of each instant comes last, and runs the tick.
    for row, name in sorted(log, key=lambda entry: entry[0]["t"]):
        if name == "pose.csv":
            estimator.add_fix(row["t"], row["x"], row["y"], row["theta"])
        elif name == "observations.csv":
            estimator.add_observation(row["t"], int(row["id"]), bearing=row["bearing"])
        else:
            estimator.add_odometry(row["t"], row["x"], row["y"], row["theta"])
            path.append(estimator.step(row["t"]))
    estimator.flush()
    landmarks = estimator.landmarks()

mapped = landmarks.status == "mapped"
figure, axes = plt.subplots(figsize=(7, 7))
axes.plot([pose.x for pose in path], [pose.y for pose in path], label="path")
axes.plot(*landmarks.positions[mapped].T, "k.", markersize=3, label="landmark")
for position, bound in zip(landmarks.positions[mapped], landmarks.bounds[mapped], strict=True):
    circle = axes.add_patch(plt.Circle(position, bound, color="orange", alpha=0.4))
circle.set_label("bound")
axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
axes.legend(loc="center")
figure.savefig(folder / "map.png", dpi=120, bbox_inches="tight")
print(f"Mapped {mapped.sum()} landmarks; see {folder / 'map.png'}")
