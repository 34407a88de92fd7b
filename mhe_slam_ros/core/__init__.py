"""The estimator: numpy and CasADi only. Private, but for what the top-level package exports."""
