"""What is done with a fix or an anchor sighting. Each verdict is graver than the last."""

from enum import IntEnum


class Verdict(IntEnum):
    FITS = 0
    SURPRISING = 1  # it steers the estimate, and cuts the pose set only with care
    HELD = 2  # the same for the set, but the estimate waits for other sources to speak
    UNVOUCHED = 3  # it steers, and cuts nothing: its sensor is known to break its limits
    OUTVOTED = 4  # it does neither
