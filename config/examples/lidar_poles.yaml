# Wheel odometry, a GPS, and a lidar that finds poles or trees and cannot tell them apart.
# The noise figures are a start: measure your own with `mhe-slam calibrate`.
/**:
  ros__parameters:
    map_file: ~/maps/poles.map  # or give a surveyed list as anchors_file
    sensor_timeout: 3.0
    odometry: {topic: odom, sigma_xy: 0.05, sigma_theta: 0.02}
    pose: {topic: gps/fix, fuse: position, sigma_xy: 0.05, limit_xy: 0.2}  # RTK
    landmarks:
      topic: poles              # a PoseArray, or a PointCloud2 with a point for each pole
      model: range_bearing
      association: nearest
      min_spacing: 3.0          # no two poles are closer; the map's bounds rest on this
      sigma_bearing: 0.005
      sigma_range: 0.05
      max_range: 30.0
