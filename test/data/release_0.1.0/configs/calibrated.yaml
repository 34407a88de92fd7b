# Measured by mhe-slam calibrate, against the truth.
/**:
  ros__parameters:
    frequency: 10.0
    initial_pose: [5.0, 0.0, 1.5707963267948966]
    odometry:
      sigma_xy: 0.032
      sigma_theta: 0.0336
      limit_xy: 0.539
      limit_theta: 0.531
    pose:
      sigma_xy: 0.00858
      sigma_theta: 0.0118
      limit_xy: 0.0429
      limit_theta: 0.0591
    landmarks:
      model: range_bearing
      sigma_bearing: 0.0112
      sigma_range: 0.0099
      limit_bearing: 0.0559
      limit_range: 0.0495
      min_range: 0.3
      max_range: 2.0
      mount: [0.2, 0.1, 0.5]
