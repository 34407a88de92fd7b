"""What each sensor measures. Every solver, every set, the simulator and calibrate use these."""
