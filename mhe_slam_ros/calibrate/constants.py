"""Every constant that shapes a calibration, each with its reason. The estimator's serve too."""

# How much of a recording is used.
MAX_TICKS = 30_000  # more add time and memory, and little knowledge
MAX_SIGHTINGS = 1_000_000
MAX_LANDMARKS = 60  # of one segment; a solve's cost grows with the square
MIN_TICKS = 30  # fewer cannot give any sigma MIN_FREEDOM
MIN_FIXES = 10  # fewer do not say where the path lies
MIN_SIGHTINGS = 5  # of one landmark; its position absorbs most of the error of fewer
RARE_ID = 0.2  # an ID that is seen less than this times as often as the others is mostly misread
MOST_UNMATCHED = 0.25  # of the sightings; those of a landmark that is not yet mapped are fewer
MIN_EXTENT = 0.5  # metres; a robot that moves less shows no flaw
MIN_FREQUENCY = 10.0  # between slower ticks, odometry's drift passes for the other sensors' noise
SEGMENT_SECONDS = 20.0  # odometry alone serves as a first guess for about this long
LOCATED_SECONDS = 3.0  # so long before and after a fix, the pose is good enough for one map
LOCATED_SHARE = 0.25  # of the sightings; with fewer, one map would waste most of the recording

# First guesses.
BASELINE_NOISES = 20.0  # fixes this many times their noise apart give the heading to 0.1 rad
MEDIAN_REACH = 3  # fixes on each side in a running median, which so survives three outliers
CANDIDATES = 24  # pairs of sightings; even if half are wrong, some pair is right
JUDGES = 100  # sightings that choose among the candidates; more change nothing
AGREEING_SHARE = 0.6  # of those, that a candidate must suit; a clear majority
DEPTH_WITHOUT_PARALLAX = 3.0  # metres; any depth suits such bearings
CLEARLY_BETTER = 0.7  # of the misfit, for a turned or late sensor; a parked robot suits all alike
ANCHOR_MISFIT = 0.5  # of the anchors' spread; a wrong scale stays below, a mirror image does not
MATCH_LIMITS = 2.0  # of its landmark, a sighting without an ID may lie; the limits are yet a guess
FIRST_DRIFT = 0.05  # odometry's first sigmas; the first guess follows it, so shows no error

# The fit.
INLIER_SIGMAS = 4.0  # full weight up to here; any less would shrink the sigmas of real sensors
SMALLEST_SIGMA = 1e-4  # keeps the weights of a noiseless recording finite
MAX_ITERATIONS = 40  # a sigma that still creeps by then is hardly determined
SETTLED = 0.005  # a change of the sigmas far below their own uncertainty
FIRM = 1e10  # the damping that holds a known pose or landmark in place
POSE_DAMPING = 1e-3  # fixes the frame where nothing else does
LANDMARK_DAMPING = 1.0  # keeps a landmark without parallax at its depth
LONGEST_STEP = 0.5  # of a heading or a correction; the linearisation holds no further
LONGEST_LANDMARK_STEP = 0.3  # the same, as a share of the landmark's distance
GOOD_SHARE = 0.25  # of the readings, by the sigmas that they report; the fit weighs those alike
PROBES = 3  # random errors sent through each fit; their own noise averages out over the rows
NUDGE = 1e-6  # of a correction, for finite differences
STEEPEST = 1e3  # such a difference, where the nudge takes an outlier's angle across ±π

# Flaws. Real errors are correlated, so standard errors are too hopeful: a flaw must be large beside
# its standard error, and also as large as the first figure here, below which it hardly matters.
# Past the second, a correction only stands in for some other error.
STANDARD_ERRORS = 6.0
FLAW_SIZES = {
    "mount_x": (0.03, 3.0),
    "mount_y": (0.03, 3.0),
    "mount_theta": (0.02, float("inf")),
    "range_scale": (0.01, 10.0),
    "range_offset": (0.02, 3.0),
    "distance_scale": (0.04, 0.9),
    "turn_scale": (0.1, 0.7),
    "fix_x": (0.08, 3.0),
    "fix_y": (0.08, 3.0),
    "bias_x": (0.03, float("inf")),
    "bias_y": (0.03, float("inf")),
    "fix_theta": (0.05, float("inf")),
}
HELD_OUT_GAIN = 9.0  # of χ² in each half; a quarter of what makes a flaw evident in both
LASTING_SHARE = 0.75  # of a scale, that must show over DRIFT_SECONDS; at a half it no longer helps
AS_EVIDENT = 0.98  # flaws whose scores are this close cannot be told apart
DELAY_STEP = 0.1  # seconds; the search halves it as it closes in
COARSE_DELAY_STEP = 0.5  # seconds between first guesses; the search finds its way from half of that
LONGEST_DELAY = 3.0  # seconds; a segment is too short to show much more
SWOLLEN = 2.0  # times its final size, a sigma has surely hidden part of a delay
DELAY_ROUNDS = 3  # each leaves a small part of what the one before left
LEAST_DELAY_GAIN = 30.0  # of χ²; chance gives less
DELAY_GAIN_PER_TICK = 0.1  # of χ²; a robot that steers against its drift gains less from any shift

# Noise that grows with range or with motion.
GROWTH_ROUNDS = 8  # of the fit; what still changes by then hardly changes any sigma
LEAST_CONSTANT_SHARE = 0.3  # of the usual sigma; no sensor is perfect up close or at rest
LEAST_FITTED_SHARE = 0.03  # the same in the fit, where more would pass for the other sensors' noise

# Odometry over long stretches.
LONG_SECONDS = 30.0  # the rates alone cover such a stretch, and so every longer one
STRETCH_LENGTHS = 14  # from one tick up; with each half again as long, the margin covers the rest
JITTER_COST = 0.6  # rates count for more: over short stretches the limit per second holds too
EVEN_DRIFT_MARGIN = 1.5  # for odometry with no bursts, whose largest error so comes to 5 sigma
LEAST_DRIVEN = (3.0, 3.0)  # metres and radians; less does not show the drift that each causes

# Errors that readings share.
SPELL_SECONDS = 10.0  # about one pass by a landmark, or one swing of a GPS's error
CLEARLY_MORE = 1.25  # times a measured sigma, which is good to a quarter
BIAS_STANDARD_ERRORS = 3.0  # less than for a flaw: one that is imagined is small, and harms nothing

# Figures.
MIN_FREEDOM = 15.0  # below this a sigma is uncertain by more than a fifth
MAX_REPORTED_SIGMA = 100.0  # a driver that reports more means that it does not know
LIMIT_MARGIN = 1.25  # over the largest error seen, since the next run will see another
ODOMETRY_MARGIN = 2.0  # odometry errs in bursts, and a fit spreads a burst over its neighbours
TAIL_SIGMAS = 4.0  # outliers are looked for from here to four times as far
ODOMETRY_TAIL_SIGMAS = 16.0  # its bursts are no outliers
NEAR_A_FIX = 0.3  # seconds for which a path fitted without landmarks can judge a sighting
NEAR_A_POSITION = 1.0  # seconds for which the best source's path can judge another source
SECOND_OPINION = 3.0  # times the limit; larger errors along that path are the path's own
DRIFT_SECONDS = 5.0  # long enough for a bias of the odometry to outgrow its noise
BIASED_DRIFT = 1.5  # times the sigma of one tick; chance alone stays below this
RANGE_MARGIN = 1.5  # on the distances seen, since a short run meets neither extreme
PARALLAX_SLACK = 0.1  # the share by which a distance from bearings alone may be off
ONE_SIDED = 0.99  # mean resultant of a landmark's rays; above, they span under half a radian
WORST_RELATIVE_NOISE = 0.2  # no usable sensor is noisier, in radians or as a share of the range
