# In place of AMCL: localizes among known tags and broadcasts map to odom. This section can stand
# in Nav2's own parameter file. Start nothing else that broadcasts map to odom.
mhe_slam:
  ros__parameters:
    anchors_file: tags.csv      # id,x,y[,bound] in the frame of Nav2's map; beside this file
    base_link_frame: base_footprint
    transform_time_offset: 0.3  # so that a lookup at "now" never waits for the next tick
    warn_pose_bound: 0.5
    odometry: {topic: odom, sigma_xy: 0.02, sigma_theta: 0.02}
    pose: {fuse: none}
    landmarks:
      topic: aruco_detections
      model: range_bearing
      sigma_bearing: 0.02
      sigma_range: 0.05
      max_range: 5.0
