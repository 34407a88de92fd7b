"""One calibration, from the files that go in to the text of a config."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mhe_slam_ros.calibrate.calibration import calibrate
from mhe_slam_ros.calibrate.samples import NotEnoughData
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Anchor
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.geodesy import Datum
from mhe_slam_ros.io.logs.truth import read_truth
from mhe_slam_ros.io.maps.anchors import read_anchors
from mhe_slam_ros.io.maps.map_file import is_map_file, load_map
from mhe_slam_ros.io.recording import Recording, find_beside, find_config, open_recording
from mhe_slam_ros.offline.console import Console


def measured_config(
    source: Path,
    config_file: Path | None = None,
    overrides: Sequence[str] = (),
    msg_dir: Path | None = None,
    use_truth: bool = True,
) -> str:
    """A ROS parameter file: the given config with what `source` shows. Warnings go to stderr."""
    warnings: list[str] = []
    config, recording, anchors = _open(source, config_file, overrides, msg_dir, warnings)
    truth = read_truth(source, warnings) if use_truth else None
    try:
        result = calibrate(recording.measurements(), config, truth, anchors)
    except NotEnoughData as error:
        raise InputError(f"{source}: {error}") from None
    except np.linalg.LinAlgError:
        raise InputError(
            f"{source}: the measurements fit no one path; check their units and stamps"
        ) from None
    if recording.datum and result.reference == "fixes":
        warnings.append(
            "a GPS's error wanders, and without truth that passes for odometry drift: take "
            "pose.sigma_xy and pose.limit_xy from the receiver's data sheet if they are larger"
        )
    Console().warn(warnings, recording.warnings, result.warnings)

    stated = {"frequency", *result.measured}
    if not config.landmarks.sensors and any(name.startswith("landmarks.") for name in stated):
        stated.add("landmarks.model")
    against = "against the truth" if result.reference == "truth" else "without truth"
    notes = [f"Measured by mhe-slam calibrate, {against}.", *result.blind_spots]
    comments = "".join(f"# {line}\n" for note in notes for line in textwrap.wrap(note, 98))
    return comments + _parameter_file(config.updated(result.measured), stated)


def _open(
    source: Path,
    config_file: Path | None,
    overrides: Sequence[str],
    msg_dir: Path | None,
    warnings: list[str],
) -> tuple[Config, Recording, list[Anchor]]:
    """With the config's landmark model, or else with the richest one that the data suits."""
    config_file = config_file or find_config(source)
    if config_file and config_file.is_file() and not config_file.stat().st_size:
        raise InputError(
            f"{config_file}: the file is empty; do not redirect the output to the config being read"
        )
    given = read_config(config_file, overrides)
    richest_first = sorted(MODELS, key=lambda name: MODELS[name].sightings_to_fix)
    guessed = read_config(config_file, [f"landmarks.model={richest_first[0]}", *overrides])
    first = given if config_file else guessed
    anchors, datum = _anchors(given, source, warnings)
    if given.landmarks.sensors:
        return given, open_recording(source, given, msg_dir, datum), anchors
    refusals = []
    for model in dict.fromkeys([first.landmarks.model, *richest_first]):
        if given.landmarks.association == "nearest" and MODELS[model].sightings_to_fix > 1:
            continue
        config = given.updated({"landmarks.model": model})
        try:
            recording = open_recording(source, config, msg_dir, datum)
        except InputError as error:
            # Only a lack of the model's columns is a reason to try another, not a fault in them.
            if "landmarks.model" not in str(error):
                raise
            refusals.append(error)
            continue
        if refusals and (config_file or given == guessed):
            warnings.append(
                f"the observations do not suit landmarks.model '{first.landmarks.model}', "
                f"so it is now '{model}'"
            )
        return config, recording, anchors
    raise refusals[0]


def _anchors(
    config: Config, source: Path, warnings: list[str]
) -> tuple[list[Anchor], Datum | None]:
    """With the datum of their frame, if they come from a map that has one."""
    if not config.anchors_file:
        return [], None
    stated = Path(config.anchors_file).expanduser()
    path = stated if stated.exists() else find_beside(source, config.anchors_file)
    if path is None:
        warnings.append(f"parameter 'anchors_file': no file {stated}; measured without anchors")
        return [], None
    return read_anchors(path, warnings), load_map(path)[1] if is_map_file(path) else None


def _parameter_file(config: Config, stated: set[str]) -> str:
    """The parameters in `stated`, and all others that differ from their defaults."""
    defaults = Config().to_dict()
    tree: dict[str, Any] = {}
    for name, value in config.to_dict().items():
        if value is None or (value == defaults.get(name) and name not in stated):
            continue
        if name.endswith("_file") and os.path.exists(value):
            value = os.path.abspath(value)  # the new config may be saved anywhere
        *sections, leaf = name.split(".")
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[leaf] = value
    return str(yaml.dump({"/**": {"ros__parameters": tree}}, Dumper=_Dumper, sort_keys=False))


class _Dumper(yaml.SafeDumper):
    """Writes a pose on one line."""


_Dumper.add_representer(
    tuple, lambda dumper, parts: dumper.represent_sequence("tag:yaml.org,2002:seq", parts, True)
)
