"""Sizes past which input is refused. Each is well above real use."""

MAX_LANDMARKS = 1_000_000
MAX_OBSERVATIONS_PER_MESSAGE = 100_000
MAX_DETECTIONS_PER_SCAN = 1000  # without IDs, each is compared with all around it
MAX_WAITING_MESSAGES = 500_000  # added ahead of the ticks
MAX_ID_LENGTH = 256
MAX_SENSORS = 32  # of each kind
MAX_HORIZON = 200
MAX_TICKS = 10_000_000  # of one log, or of one call of `step`: 11 days at 10 Hz
MAX_MAGNITUDE = 1e9  # metres or radians; squares and products of these stay finite
MAX_STAMP = 1e11  # seconds; beyond, a float no longer resolves a tick
MAX_CONFIG_BYTES = 1_000_000
MAX_CONFIG_DEPTH = 16
