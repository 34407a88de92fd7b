"""Parameters that are given to every node, under `/**` or by launch's SetParameter."""

from __future__ import annotations

import difflib
from collections.abc import Collection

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
