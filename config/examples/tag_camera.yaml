# Wheel odometry and a camera that sees tags; no absolute sensor. The camera's mount comes from tf.
# The noise figures are a start: measure your own with `mhe-slam calibrate`.
/**:
  ros__parameters:
    map_file: ~/maps/tags.map   # at the next start, the robot finds itself in this map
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
    pose: {fuse: none}          # so bounds hold in the frame of the pose at which mapping began
    landmarks:
      topic: aruco_detections   # your detector's topic; for apriltag_ros, /tf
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
      min_range: 0.3
      max_range: 5.0
