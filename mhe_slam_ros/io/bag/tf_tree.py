"""The transforms between frames, as a bag's /tf_static and /tf give them."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.limits import MAX_MAGNITUDE
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.messages.fields import seconds
from mhe_slam_ros.io.messages.frames import ancestors
from mhe_slam_ros.io.transforms import frame_name, inverse, quaternion_of, rigid

_HISTORY = 20.0  # s
_MAX_SAMPLES = 20_000  # of one joint
_HOLD = 0.1  # s for which the nearest sample of a moving joint still serves
_MAX_GAP = 2.0  # s between two samples that may be interpolated


class _Sample(NamedTuple):
    stamp: float
    position: tuple[float, ...]
    quaternion: tuple[float, ...]


@dataclass
class _Joint:
    parent: str
    samples: list[_Sample] = field(default_factory=list)
    moves: bool = False

    def add(self, sample: _Sample) -> None:
        if self.samples and sample[1:] != self.samples[-1][1:]:
            self.moves = True
        insort(self.samples, sample)
        # Counted from the sample before the last, so that one wild stamp clears nothing away.
        newest = self.samples[max(len(self.samples) - 2, 0)].stamp
        del self.samples[: bisect_left(self.samples, (newest - _HISTORY,))]
        del self.samples[:-_MAX_SAMPLES]

    def at(self, stamp: float) -> Array | None:
        """parent_T_child. A joint that has never moved is a mount, whatever topic it is on."""
        if not self.moves:
            return rigid(*self.samples[0][1:])
        index = bisect_left(self.samples, (stamp,))
        around = self.samples[max(index - 1, 0) : index + 1]
        if len(around) == 2 and around[1].stamp - around[0].stamp <= _MAX_GAP:
            return _between(around[0], around[1], stamp)
        nearest = min(around, key=lambda sample: abs(sample.stamp - stamp))
        return rigid(*nearest[1:]) if abs(nearest.stamp - stamp) <= _HOLD else None


class TfTree:
    def __init__(self) -> None:
        self._joints: dict[str, _Joint] = {}  # by child

    def add(self, message: Any, static: bool) -> None:
        """Take in a TFMessage. A transform with NaN or no rotation is left out, as tf2 does."""
        for each in message.transforms:
            parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
            position = tuple(float(getattr(each.transform.translation, axis)) for axis in "xyz")
            if not math.hypot(*position) <= MAX_MAGNITUDE:
                continue
            with suppress(InputError):
                quaternion = quaternion_of(each.transform.rotation)
                if static or child not in self._joints or self._joints[child].parent != parent:
                    self._joints[child] = _Joint(parent)
                self._joints[child].add(_Sample(seconds(each.header), position, quaternion))

    def lookup(self, target: str, source: str, stamp: float) -> Array | None:
        """target_T_source, or None if the two are not joined at `stamp`."""
        above_target, above_source = (ancestors(each, self.parent_of) for each in (target, source))
        shared = next((frame for frame in above_source if frame in above_target), None)
        if shared is None:
            return None
        shared_T_target = self._climb(target, shared, stamp)
        shared_T_source = self._climb(source, shared, stamp)
        if shared_T_target is None or shared_T_source is None:
            return None
        return inverse(shared_T_target) @ shared_T_source

    def parent_of(self, frame: str) -> str | None:
        return self._joints[frame].parent if frame in self._joints else None

    def _climb(self, frame: str, top: str, stamp: float) -> Array | None:
        top_T_frame = np.eye(4)
        while frame != top:
            joint = self._joints[frame]
            parent_T_frame = joint.at(stamp)
            if parent_T_frame is None:
                return None
            frame, top_T_frame = joint.parent, parent_T_frame @ top_T_frame
        return top_T_frame


def _between(before: _Sample, after: _Sample, stamp: float) -> Array:
    share = (stamp - before.stamp) / (after.stamp - before.stamp)
    position = (1 - share) * np.array(before.position) + share * np.array(after.position)
    turn = Slerp([0.0, 1.0], Rotation.from_quat([before.quaternion, after.quaternion]))(share)
    return rigid(position.tolist(), turn.as_quat().tolist())
