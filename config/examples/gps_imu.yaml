# Wheel odometry, GPS and an IMU. The map frame is east-north, about the first fix.
# The noise figures are a start: measure your own with `mhe-slam calibrate`.
/**:
  ros__parameters:
    map_file: ~/maps/field.map  # keeps the datum too, so the next run has the same origin
    sensor_timeout: 3.0
    odometry:
      topic: odom
      sigma_xy: 0.03
      sigma_theta: 0.01
      sigma_motion_xy: [0.05, 0.05]
      sigma_motion_theta: [0.02, 0.1]
      limit_xy: 2.0
      limit_theta: 1.0
      # Jitter, then per m, per rad and per s. Outdoors, wheels slip, and most of all in turns.
      limit_drift_xy: [0.1, 0.15, 0.3, 0.02]
      limit_drift_theta: [0.1, 0.05, 0.5, 0.01]
    pose:
      topic: gps/fix            # sensor_msgs/NavSatFix; the antenna's place comes from tf
      fuse: position
      sigma_xy: 1.0
      sigma_bias: 0.7           # the error wanders, so many fixes are little better than one
      limit_xy: 6.0
      sigma_theta: 0.05         # these two describe the IMU's heading
      limit_theta: 0.25
    heading:
      topic: imu/data           # leave it out if the IMU has no compass: motion gives the heading
      offset: 0.0               # 1.571 if it reads zero at north; less the declination to the east
    landmarks:
      topic: detections         # the pose comes without it, too
      model: range_bearing
      sigma_bearing: 0.015
      sigma_range: 0.03
      sigma_per_range: 0.003    # limits that are left out are 5 sigma
      sigma_bias: 0.02
      max_range: 20.0
