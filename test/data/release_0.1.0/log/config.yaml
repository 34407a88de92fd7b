# Written by mhe-slam simulate.
/**:
  ros__parameters:
    frequency: 10.0
    odometry:
      sigma_xy: 0.0316
      sigma_theta: 0.0316
      limit_xy: 0.3
      limit_theta: 0.3
    pose:
      fuse: full
      sigma_xy: 0.01
      sigma_theta: 0.01
      limit_xy: 0.03
      limit_theta: 0.03
    landmarks:
      model: range_bearing
      sigma_bearing: 0.01
      sigma_range: 0.01
      limit_bearing: 0.03
      limit_range: 0.03
      min_range: 0.3
      max_range: 2.0
      mount:
      - 0.2
      - 0.1
      - 0.5
    initial_pose:
    - 5.0
    - 0.0
    - 1.5707963267948966
    anchors_file: anchors.csv
