# The estimator's parameters, at their defaults. The same file serves `mhe-slam run --config`.
# Copy it, or a shorter one from examples/. Units are metres, radians and seconds.
#
# A sigma weighs a measurement. A limit is the largest error that you vouch for, and every bound
# rests on the limits; one that is left out is 5 sigma, and for the odometry 5 sigma times the
# square root of the frequency. `mhe-slam calibrate` measures both.
# docs/parameters.md lists the rarer parameters too.
/**:
  ros__parameters:
    scheme: auto                # suits every robot; decoupled and coupled are the paper's two
    tuning: accurate            # or paper; see paper.yaml
    frequency: 10.0             # ticks per second
    horizon: 20                 # ticks in the window; older data is dropped
    workers: 0                  # threads for the landmark solves; 0 is one per core
    # initial_pose: [0.0, 0.0, 0.0]   # a guess; with no absolute sensor it fixes the map frame
    # anchors_file: anchors.csv       # known landmarks: id,x,y[,bound], or a saved map
    # map_file: ~/maps/site.map       # loaded if it exists, and saved as the run goes on
    map_save_period: 5.0

    odometry:
      topic: odom               # nav_msgs/Odometry, or /tf
      sigma_xy: 0.05            # drift per square root of a second
      sigma_theta: 0.05
      # limit_xy: 0.3           # largest drift per second
      # limit_theta: 0.3

    pose:                       # absolute fixes: motion capture, GPS, UWB, another localizer
      topic: pose               # PoseWithCovarianceStamped, PoseStamped, Odometry or NavSatFix
      fuse: full                # or position, heading; none gives bounds in the start frame
      sigma_xy: 0.05
      sigma_theta: 0.05
      # limit_xy: 0.15          # a radius
      # limit_theta: 0.15
      # mount: [0.0, 0.0, 0.0]  # x, y, theta on the base; left out, it comes from tf
      # datum: [47.376, 8.548, 450.0]   # origin of a GPS map; left out, the first fix
      # sensors: [gps, mocap]   # several sources; each sets what differs from the above
      # gps: {topic: gps/fix, fuse: position, sigma_xy: 1.0}

    # heading:
    #   topic: imu/data         # sensor_msgs/Imu whose zero is east

    landmarks:
      topic: observations       # a PointCloud2, a detector's own type, or /tf for apriltag_ros
      model: bearing            # or range_bearing, position, range
      association: id           # or nearest, for detections without IDs
      sigma_bearing: 0.02
      sigma_range: 0.05
      sigma_xy: 0.05            # for the position model
      # limit_bearing: 0.06
      # limit_range: 0.15
      # limit_xy: 0.15
      min_range: 0.1
      max_range: 100.0          # set it: bounds from bearings are tighter for it
      horizon: 20               # sightings in a landmark's window
      # mount: [0.0, 0.0, 0.0]  # x, y, theta on the base; left out, it comes from tf
      # fields: {list: markers, id: id, position: pose.position}   # for a type with no preset
      # sensors: [front, rear]  # several sensors; each sets what differs from the above
      # rear: {topic: rear/observations}

    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    publish_tf: true            # map to odom
    transform_timeout: 0.5      # how long a message waits for its sensor's transform
    transform_time_offset: 0.2  # dates map to odom ahead, so that a lookup at "now" need not wait
    managed: false              # true: wait for lifecycle transitions, as Nav2's nodes do

    sensor_timeout: 1.0         # silence after which a sensor is reported as quiet
    # warn_pose_bound: 0.5      # pose bound above which the diagnostics turn to WARN
    diagnostics_period: 1.0
    path_length: 2000           # most poses in ~/path
