"""A data set as a log folder."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.geometry import wrap_all
from mhe_slam_ros.datasets.dataset import Columns, Dataset, FixNoise
from mhe_slam_ros.io.logs.folder import open_log
from mhe_slam_ros.offline.console import printable

_MARK = "# Written by mhe-slam import."
_CONFIG = "config.yaml"
_TABLES = ("odometry", "observations", "pose")
_OTHERS = ("truth_trajectory", "truth_landmarks", "reference_trajectory", "reference_landmarks")
_FILES = (_CONFIG, *(f"{stem}.csv" for stem in _TABLES + _OTHERS))
_NOISE_CUT = 3.0  # sigmas


def write_dataset(dataset: Dataset, folder: Path, synthetic_fixes: bool = False) -> None:
    """An earlier import in `folder` is replaced once the new one is whole and can be read."""
    tables = {"odometry": dataset.odometry, "observations": dataset.observations, **dataset.others}
    notes = [_MARK, f"# Source: {printable(dataset.credit)}"]
    parameters = dataset.parameters | {"pose.fuse": "none"}
    if synthetic_fixes:
        tables["pose"], stated = _made_fixes(_while_driving(dataset), dataset.fix_noise)
        parameters |= stated
        notes.append("# pose.csv is not a recorded sensor: it is the truth with noise added.")
    config = Config.from_dict(parameters)
    document = yaml.safe_dump({"/**": {"ros__parameters": parameters}}, sort_keys=False)

    _refuse_other_log(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".importing-", dir=folder) as name:
        draft = Path(name)
        (draft / _CONFIG).write_text("\n".join([*notes, document]), encoding="utf-8")
        for stem, columns in tables.items():
            _write_table(draft / f"{stem}.csv", columns, dataset.odometry["t"].min())
        try:
            open_log(draft, config)
        except InputError as error:
            cause = str(error).replace(f"{draft}/", "")
            raise InputError(f"the source does not make a usable log: {cause}") from None
        for file in _FILES:
            if (draft / file).exists():
                (draft / file).replace(folder / file)
            else:
                (folder / file).unlink(missing_ok=True)


def _refuse_other_log(folder: Path) -> None:
    config = folder / _CONFIG
    is_ours = config.is_file() and config.read_bytes().startswith(_MARK.encode())
    for path in (folder / file for file in _FILES if not is_ours):
        if path.exists():
            raise InputError(f"{path}: exists and was not imported; choose another --out")


def _write_table(path: Path, columns: Columns, start: float) -> None:
    """Stamps count from `start`."""
    cells = [
        np.char.mod("%d" if name == "id" else "%.6f", values - start if name == "t" else values)
        for name, values in columns.items()
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        file.writelines(",".join(row) + "\n" for row in zip(*cells, strict=True))


def _while_driving(dataset: Dataset) -> Columns:
    """The true path, for as long as there is odometry."""
    truth, stamps = (
        dataset.others.get("truth_trajectory", {"t": np.empty(0)}),
        dataset.odometry["t"],
    )
    kept = (stamps.min() <= truth["t"]) & (truth["t"] <= stamps.max())
    if not kept.any():
        raise InputError("--synthetic-fixes needs a true path, and this source has none")
    return {name: values[kept] for name, values in truth.items()}


def _made_fixes(truth: Columns, noise: FixNoise) -> tuple[Columns, dict[str, Any]]:
    """The first true pose of each period, with bounded noise; and the parameters that say so."""
    _, rows = np.unique((truth["t"] - truth["t"][0] + 1e-6) // noise.period, return_index=True)
    draws = np.random.default_rng(0).normal(size=(3, len(rows)))
    draws[:2] /= np.maximum(np.hypot(*draws[:2]) / _NOISE_CUT, 1.0)
    dx, dy = noise.sigma_xy * draws[:2]
    fixes = {"t": truth["t"][rows], "x": truth["x"][rows] + dx, "y": truth["y"][rows] + dy}
    stated: dict[str, Any] = {"fuse": "position", "sigma_xy": noise.sigma_xy}
    stated["limit_xy"] = noise.limit_xy
    if noise.sigma_theta is not None:
        turn = noise.sigma_theta * np.clip(draws[2], -_NOISE_CUT, _NOISE_CUT)
        fixes["theta"] = wrap_all(truth["theta"][rows] + turn)
        stated |= {"fuse": "full", "sigma_theta": noise.sigma_theta}
        stated["limit_theta"] = noise.limit_theta
    return fixes, {f"pose.{name}": value for name, value in stated.items()}
