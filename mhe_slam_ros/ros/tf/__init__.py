"""tf: the sensors' mounts and the robot's odometry in, map to odom out."""
