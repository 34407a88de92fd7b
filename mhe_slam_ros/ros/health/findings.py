"""One thing that the user should know about the running node."""

from typing import NamedTuple

OK, WARN, ERROR = range(3)  # as diagnostic_msgs numbers them

RECENT = 5.0  # s for which a passing fault stays in the diagnostics


class Finding(NamedTuple):
    """`key` stays the same while the figures in `text` change, so that the log can be throttled."""

    level: int
    key: str
    text: str
