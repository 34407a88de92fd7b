"""The number that stands for a landmark's ID in a point cloud or a marker."""

import hashlib

from mhe_slam_ros.core.measurements import LandmarkId

_FIRST_HASHED = 2**30


def cloud_number(id: LandmarkId) -> int:
    """An int32 that is the same in every run: the ID itself if it fits, or else its hash.

    Hashes lie from 2^30 up, clear of the numbers that tags carry.
    """
    if not isinstance(id, str) and -(2**31) <= id < 2**31:
        return int(id)
    digest = hashlib.sha256(str(id).encode("utf-8", "surrogatepass")).digest()
    return _FIRST_HASHED + int.from_bytes(digest[:4], "big") % _FIRST_HASHED
