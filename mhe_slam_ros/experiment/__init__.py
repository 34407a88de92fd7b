"""The experiment of the method's paper, run again: `mhe-slam experiment`."""

SCENARIOS = ("circle", "corridor")
VARIANTS = {
    "decoupled": {"tuning": "paper", "scheme": "decoupled"},
    "coupled": {"tuning": "paper", "scheme": "coupled"},
    "default": {"tuning": "accurate", "scheme": "decoupled"},
}
LABELS = {
    "decoupled": "paper, decoupled",
    "coupled": "paper, coupled",
    "default": "default tuning",
}
