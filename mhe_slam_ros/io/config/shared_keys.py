"""Parameters that are given to every node, under `/**` or by launch's SetParameter."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Sequence

from mhe_slam_ros.core.errors import quote

OF_ROS_ITSELF = ("use_sim_time", "qos_overrides", "start_type_description_service")
_NAMES_SHOWN = 10
_MISSPELT = 0.88  # how alike two names are that differ by a slip of the finger


def is_for_others(name: str, ours: Collection[str]) -> bool:
    """False for our own names, and for what is likely a misspelt or misplaced one of them."""
    head = name.partition(".")[0][:100]
    heads = {each.partition(".")[0] for each in ours}
    if head.startswith(("limit_", "sigma_")) and any(each.endswith("." + head) for each in ours):
        return False
    alike = difflib.get_close_matches(head, heads, cutoff=_MISSPELT)
    # odom_frame_id is not odom_frame, misspelt.
    return all(head.startswith(each + "_") for each in alike)


def ignored_warnings(names: Sequence[str]) -> list[str]:
    """One line about the names that were left to other nodes, if there are any."""
    shown = ", ".join(map(quote, names[:_NAMES_SHOWN]))
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return [f"ignored parameters that this node does not have: {shown}{more}"] if names else []
