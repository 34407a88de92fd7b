# Wheel odometry and a camera that sees tags; no absolute sensor. The camera's mount comes from tf.
# The noise figures are a start: measure your own with `mhe-slam calibrate`.
/**:
  ros__parameters:
    map_file: ~/maps/tags.map   # at the next start, the robot finds itself in this map
    odometry: {topic: odom, sigma_xy: 0.02, sigma_theta: 0.02}
    pose: {fuse: none}          # so bounds hold in the frame of the pose at which mapping began
    landmarks:
      topic: aruco_detections   # your detector's topic; for apriltag_ros, /tf
      model: range_bearing
      sigma_bearing: 0.02
      sigma_range: 0.05
      min_range: 0.3
      max_range: 5.0
