"""The estimator on a recording, as fast as it goes: `mhe-slam run`."""
