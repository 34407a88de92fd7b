# Wheel odometry, GPS and an IMU. The map frame is east-north, about the first fix.
# The noise figures are a start: measure your own with `mhe-slam calibrate`.
/**:
  ros__parameters:
    map_file: ~/maps/field.map  # keeps the datum too, so the next run has the same origin
    sensor_timeout: 3.0
    odometry: {topic: odom, sigma_xy: 0.15, sigma_theta: 0.05}
    pose:
      topic: gps/fix            # sensor_msgs/NavSatFix; the antenna's place comes from tf
      fuse: position
      sigma_xy: 1.0
      limit_xy: 6.0
      sigma_theta: 0.05         # these two describe the IMU's heading
      limit_theta: 0.25
    heading:
      topic: imu/data           # leave it out if the IMU has no compass: motion gives the heading
      offset: 0.0               # 1.571 if it reads zero at north; less the declination to the east
    landmarks:
      topic: detections         # the pose comes without it, too
      model: range_bearing
      max_range: 20.0
