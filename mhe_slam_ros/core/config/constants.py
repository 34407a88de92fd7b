"""Every internal constant that shapes a result, each with its reason. Users set none of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    # How far off is too far, in sigmas.
    robust_sigmas: float = 3.0  # the scale of every robust loss; also an anchor's bound in sigmas
    surprise_sigmas: float = 3.7  # one good measurement in a thousand is further off
    gate_sigmas: float = 5.0  # no good one is, so it is the default limit and a best fit's margin
    drift_sigmas: float = 20.0  # up to here odometry was underrated; beyond, the robot was carried
    near_miss: float = 3.0  # a miss is near if limits this many times wider would have let it in

    # The vote on a disputed landmark or pose.
    vote_memory: int = 15  # a longer past counts for no more, since landmarks do get moved
    pose_support: int = 2  # a pose set counts as the reading that last cut it, and the odometry
    vote_doubt: int = 4  # a lead that withdraws the bound; misread IDs come in shorter runs
    near_misses_to_conflict: int = 3  # fewer can be outliers; so many show a limit too tight
    near_miss_memory: int = 30  # hits after which a miss is forgotten
    probation: int = 5  # hits that end a conflict; it doubles with each further one
    disputes_kept: int = 2000  # a detector that invents IDs must not fill the memory
    patiences_to_adopt: float = 3.0  # the estimate follows new fixes sooner than the bound does
    agreeing_to_move: int = 6  # sightings that must agree on a new place for an established key
    alias_sightings: int = 2  # more, for a landmark that stands where another one already does

    # Odometry.
    parked_speed: float = 1e-4  # m/s or rad/s; wheels that stand still read less
    parked_drift: float = 0.01  # of the heading's variance is left then, since robots get nudged
    burst_share: float = 0.15  # of the silence before a burst, within which all of it arrives
    first_burst_seconds: float = 0.02  # in which even a long burst arrives
    bursts_to_notice: int = 2  # in a row; one can be a hiccup of honest stamps

    # Gauss-Newton.
    small_step: float = 0.03  # metres or radians; what such a step leaves, the next tick mends
    small_gain: float = 0.1  # squared sigmas; a step that promises less is lost in the noise
    iterations: int = 12  # in one tick; the next tick goes on from there
    frame_variance: float = 1e-8  # of a first pose that defines the map frame: small, not singular

    # Finding a lost pose.
    search_headings: int = 8  # Gauss-Newton converges from within an eighth of a turn
    search_readings: int = 40  # more cost time and single out nothing further
    search_reach: float = 300.0  # metres; how weakly a guess pulls against a position fix
    search_sigma_theta: float = 1.5  # radians; and against anything that measures the heading
    search_step: float = 1 / 3  # of those two; a longer step can leave bearings far behind
    match_sightings: int = 24  # of keys; older ones are tied to the pose too loosely to help
    majority: float = 0.7  # of them must agree; misread IDs are rarer than that
    crowd: int = 4  # different landmarks that agree cannot all be misread
    found_sigma_theta: float = 0.2  # radians; the models are close to linear over this
    lost_sigma_theta: float = 0.6  # and over this they no longer are
    guess_sigma_xy: float = 1.0  # how good a pose is that a user clicks on a map
    guess_sigma_theta: float = 0.5
    guess_patience: int = 10  # views that cannot locate the robot, before its guess serves
    weak_guess_patience: int = 50  # the same for bearings or ranges, which fit almost any guess
    guess_fit_sigmas: float = 2.0  # by which the usual sighting may then miss that guess
    repeats: int = 3  # sightings of a landmark, before it can show that the robot is elsewhere
    looseness: float = 10.0  # on a variance that the readings behind it are to overrule
    unlocated_sigma: float = 1000.0  # metres; no consumer of a covariance takes this for a pose
    first_fix_seconds: float = 10.0  # after which a robot that has had no fix is taken to have none

    # Mapping one landmark.
    gate_sigma_per_distance: float = 0.25  # beyond, a landmark's linearisation means little
    key_sigma_per_distance: float = 0.1  # stricter for a key, whose terms are linearised for good
    settled_sigma_per_distance: float = 0.02  # below, a window need seldom be linearised again
    redundancy_rounds: int = 10  # of comparisons in a window; every pair meets in one of 20

    # The joint window.
    max_keys: int = 1000  # its cost grows with the square, and this holds 10 Hz with room to spare
    solve_period: int = 6  # ticks; between solves, small linear updates lose no accuracy
    keys_in_view: int = 12  # of a crowded view; more add time and little accuracy
    crowded_view: int = 24  # landmarks; with fewer, choosing among them saves too little
    keys_retired: int = 48  # at a time near the limit, so that choosing them is rare
    max_submaps: int = 200  # each costs as much as one and a half keys
    kept_sightings: int = 10  # of a landmark that waits, spread along the path for parallax
    kept_poses: int = 80  # that those sightings were made from
    poor_fix_ratio: float = 2.0  # a pose this much less certain than a sighting needs keys
    good_fix_seconds: float = 10.0  # before keys are given up, so that the mode does not flap
    shared_sightings: float = 4.0  # that steer a pose with one and the same landmark error
    sight_margin: float = 1.25  # on `landmarks.max_range`, which users guess
    slight_turn: float = 0.01  # radians of correction; its second order is below any noise
    turn_stretch: float = 1.0  # radians of turning over which the odometry's error shows
    turn_memory: float = 0.98  # of each such stretch, so that a change of floor is followed

    # The pose set.
    ticks_to_a_fix: int = 3  # a fix further from a sighting tells no more than the pose set
    slices: int = 48  # of heading; with more, bounds shrink by less than one percent
    directions: int = 24  # of a slice's polygon, which then lies within 1 % of a circle
    cuts_per_tick: int = 12  # by anchors or landmarks; further ones cost time and cut little
    quorum: int = 4  # sightings in a cut for each outlier and one more; more gain nothing

    # Landmarks without IDs.
    confirm_seconds: float = 0.4  # for which a new landmark must stand still; a walker does not
    seconds_per_hit: float = 0.6  # that a track may be silent; longer, and clutter would add up
    track_seconds: float = 20.0  # of silence; by then the map knows a landmark better
    track_blur: float = 4.0  # times a detection's variance; a vaguer track picks up its neighbour
    same_viewpoint: float = 0.02  # of a range; the edge of a view or a shadow is seldom so near
    match_margin: float = 6.0  # of χ²: a pairing must be twenty times as likely as the next
    match_seeds: int = 12  # pairs that a matching is grown from; one of them is nearly always right
    match_rounds: int = 3  # of pairing and fitting; the third seldom changes anything
    match_sigma_xy: float = 10.0  # metres; beyond, single pairs are too many to try
    search_period: float = 0.5  # seconds; sooner, the view is the same
    search_points: int = 3  # two landmarks fit any pair that is as far apart
    search_bases: int = 6  # pairs of points; even if half of the points are unknown, one is right
    search_pairs: int = 2_000_000  # of landmarks that can be in one view; more fill the memory
    search_poses: int = 20_000  # to try; a map that offers more looks the same everywhere
    grid_cell: float = 4.0  # metres; a view covers few cells, and a cell few landmarks
    sweep_rows: int = 128  # filed anew with each scan, so a map of 10,000 within ten seconds

    # The paper's tuning.
    same_hessian_step: float = 0.05  # metres or radians; after less, the Hessian is as good as new
    far_off_pose: float = 10.0  # times its set's size: a wrong start, that nothing is mapped from
    guess_weight: float = 1e-3  # against one ray's, so that it settles only what rays leave open

    # Warnings.
    closed_gate_ticks: int = 200  # under way; any landmark in the paper's scenarios passes sooner
    least_travel: float = 1.0  # metres; a robot that has gone less is parked, and maps nothing
    surprise_memory: int = 100  # readings, so that a short burst raises no warning
    worrying_surprise: float = 0.3  # of recent fixes; honest sigmas give a thousandth
    most_veer: float = 0.35  # radians by which a robot may truly travel off its heading
    usual_veer: float = 0.1  # and by which the recorded ones do; a compass further off is doubted
    compass_period: float = 1.0  # seconds between checks; fixes that are closer share their error
    compass_drift: float = 0.002  # rad/√s that its error may change by, so that it can recover

    # Naming a cause.
    witness_seconds: float = 1.0  # for which a reading can testify; odometry ties it that well
    jump_seconds: float = 3.0  # a source that agreed so recently has jumped, and not drifted
    calm: float = 4.0  # mean squared surprise; honest sigmas give 2, and errors at the limit 9
    recording_seconds: float = 26.0  # that a diagnosis looks back on; most hold a turn
    longest_delay: float = 3.0  # seconds, of those that are looked for
    longest_pause: float = 600.0  # seconds, after searches that found nothing; each is costly
    usual_latency: float = 0.45  # seconds; the odometry of the recorded robots has up to 0.4
    anomalies: float = 6.0  # among recent readings, to set off a diagnosis; chance gives fewer
    diagnosis_landmarks: int = 12  # with so many sightings of each; more only cost time
    diagnosis_sightings: int = 16
    evident_gain: float = 100.0  # of χ²; real errors are correlated, so less can be chance
    misfit_ratio: float = 1.5  # χ² for each degree of freedom, up to which the sigmas are borne out

    # Threads.
    batch_rows: int = 256  # of one kernel call: enough work to outweigh handing the GIL over
    rows_per_thread: int = 192  # with fewer, waking a thread costs more than it gains


CONSTANTS = Constants()
