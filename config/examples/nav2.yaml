# In place of AMCL: localizes among known tags and broadcasts map to odom. This section can stand
# in Nav2's own parameter file. Start nothing else that broadcasts map to odom.
mhe_slam:
  ros__parameters:
    anchors_file: tags.csv      # id,x,y[,bound] in the frame of Nav2's map; beside this file
    base_link_frame: base_footprint
    transform_time_offset: 0.3  # so that a lookup at "now" never waits for the next tick
    warn_pose_bound: 0.5
    odometry:
      topic: odom
      sigma_xy: 0.01
      sigma_theta: 0.01
      sigma_motion_xy: [0.01, 0.01]
      sigma_motion_theta: [0.01, 0.03]
      limit_xy: 0.2
      limit_theta: 0.4
      # Jitter, then per m, per rad and per s. Wheels with encoders, on a floor that does not slip.
      limit_drift_xy: [0.015, 0.03, 0.02, 0.002]
      limit_drift_theta: [0.03, 0.015, 0.06, 0.002]
    pose: {fuse: none}
    landmarks:
      topic: aruco_detections
      model: range_bearing
      sigma_bearing: 0.01
      limit_bearing: 0.04
      sigma_lateral: 0.003
      limit_lateral: 0.02       # so 0.06 rad at 1 m, and 0.045 rad at 4 m
      sigma_range: 0.02
      limit_range: 0.11
      sigma_per_range: 0.005
      limit_per_range: 0.015    # so 0.125 m at 1 m, and 0.17 m at 4 m
      sigma_bias: 0.01
      max_range: 5.0
