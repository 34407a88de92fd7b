# The set-up of Trisovic, Didier, Muntwiler and Zeilinger (arXiv:2411.13310); see docs/paper.md.
#
#   mhe-slam simulate circle --out out/circle
#   mhe-slam run out/circle --config config/paper.yaml --out out/circle-paper
#
# On another robot keep its own noise figures, and add `tuning: paper` to them.
/**:
  ros__parameters:
    tuning: paper
    scheme: decoupled         # or coupled, the paper's baseline
    solver: gauss_newton      # or ipopt, which solves the NLPs as the paper writes them
    noise_constraints: false  # whether the limits below are hard constraints
    # workspace: [-10.0, 60.0, -10.0, 10.0]  # x_min, x_max, y_min, y_max
    frequency: 10.0
    horizon: 20

    # The published discount and weights, each a multiple of the identity.
    paper:
      pose:
        discount: 0.99
        prior_weight: 0.001
        noise_weight: 1.0
        output_weight: 1.0
      landmarks:
        discount: 0.99
        prior_weight: 0.01
        noise_weight: 1.0
        output_weight: 0.1
      initial_landmark: [0.0, 0.0]
      project_prior: true     # false leaves that guess where it is, as the paper does

    # The paper's noise is 0.01 a tick on everything. The simulator cuts it off at 3 sigma.
    # There is no initial_pose, since the scenarios start in different places: the first fix serves.
    odometry:
      sigma_xy: 0.0316
      sigma_theta: 0.0316
      limit_xy: 0.3
      limit_theta: 0.3
    pose:
      sigma_xy: 0.01
      sigma_theta: 0.01
      limit_xy: 0.03
      limit_theta: 0.03
    landmarks:
      model: bearing
      horizon: 20
      sigma_bearing: 0.01
      limit_bearing: 0.03
      sigma_range: 0.01       # these four serve the models range_bearing and position
      limit_range: 0.03
      sigma_xy: 0.01
      limit_xy: 0.03
      min_range: 0.3
      # The sensor reaches 2 m in circle and 3 m in corridor. Too large a figure loosens the bounds;
      # too small a one breaks them.
      max_range: 3.0
