"""Every number that steers a one-cost solve or search.

The kernel's own are in core_cpp/one_cost/settings.hpp.
None changes the problem. A "scale" is the sum of a plan's cost terms' absolute values.
"""

# Tolerances

DEFAULT_GAP = 1e-3
# A candidate is solved to this share of the gap.
SOLVE_SHARE = 0.25
# One that loses to the best is solved or searched only to this share of what it loses by.
LOSER_SHARE = 0.1
# With a looser final solve, evaluating a plan's storage would not give the plan's cost.
LOOSEST_FINAL = 5e-4
# A plan is solved only if it may beat the best by this share of the gap. The rest is the solves' own.
WORTH_SOLVING = 0.9
# A limit that is passed by this much, in pu or of a rating, is called broken. A final plan passes it by less.
BROKEN = 1e-4
VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE = 2e-6, 2e-5
# By this share the true dispatch error may pass its cap.
CAP_TOLERANCE = 5e-4
# Shares of the usual power that an interior point cannot tell from zero: a broken limit, and a size.
NEGLIGIBLE_BREACH, NEGLIGIBLE_SIZE = 1e-5, 2e-3
NOTABLE_POWER = 1e-3  # of the usual power: from here on, shedding or a higher peak is acted on
UNIT_BAND = 1e-3  # An interior point needs some room around the ratio of a unit's kWh to its kVA.
# An interior point stops this share short of a size's limit that binds.
AT_LIMIT = 1e-5
# Two futures' plans begin with the same step if their sizes differ by less than this share.
SAME_SIZE = 5e-3

# Rounds of linearising and solving

MOST_ROUNDS = 25
MOST_FAR_ROUNDS = 5  # that a bound waits for, undamped, while limits are broken by much
# While the batteries are still idle, a solve to this share of the cost shows as well which limits to watch.
ROUGH_SHARE = 0.05
# Damping starts at this share of the curvature, and quadruples each round that does not settle. Once a final
# operation lacks only its limits, it quadruples so many times more: any further move would break new ones.
FIRST_DAMPING, DAMPING_LEAP = 0.005, 2
# The weight of the last solution in a starting point. The less has changed, the more is kept.
LEAST_KEPT, KEPT_AFTER_MOVE, MOST_KEPT = 0.9, 0.99, 0.999
# The final plan's idle steps are turned round while that pays: as often as the spare work allows, up to this.
MOST_TURNS = 12
# With few steps, each one's direction weighs much. They are then shaken this often, over the square of their
# number, up to the second count.
SHAKEN_STEPS, MOST_SHAKES = 20_000, 40
# What burning gains in the best plan's relaxation is taken to be gained, at this share, in its rivals' too.
BURNING_SHARE = 0.5
# Evaluating a plan's storage may end in other directions. The plan takes those, unless they cost this much
# more of the scale, so that the two agree.
SAME_AS_EVALUATED = 0.007
# Error beyond its cap costs this many times the dearest relief, so that every plan has a solution. Storage
# that the user chose misses the cap at the second ratio, which is too low to shed load for.
OVER_CAP_RATIO, OVER_CAP_RATIO_AS_BUILT = 10.0, 0.5

# The conic engine and the CVXPY export

# After so many rounds a snapshot whose model is still off is damped, after four times as many all are, and
# after the second number the rounds have failed.
CONIC_PATIENT_ROUNDS, CONIC_MOST_ROUNDS = 4, 40
CONIC_SWING_NOISE = 1e-3  # A step back of this share of the usual power is no swing.
CONIC_NEAR_PU, CONIC_NEAR_LOADING = 0.005, 0.1  # A limit is watched from this near.
CONIC_BREACH_RATIO = 1e3  # A limit that nothing can keep is broken at this many times the dearest relief.
CONIC_MOST_IMPORT = 1.25  # No bus is expected to import more for one more kW consumed.
# A battery is idle under the first share of its rating. It burns from the second of its capacity a day.
CONIC_IDLE_SHARE, CONIC_BURNT_SHARE = 1e-3, 1e-4
CONIC_WRONG_WAY_GROWTH = 10.0  # of the price of the direction not taken, where a battery still burns

# Effort. Work is counted in about microseconds of one core, so that no answer depends on a clock.

USUAL_ITERATIONS = 30  # of a candidate's solve
# Beyond the plans that the estimates ask for, so much is spent on rivals and on proving a bound.
SPARE_WORK = 1.5e6
# An alternative whose solve is dear is left at its estimate, if that loses by this share of the scale.
HOPELESS_SHARE = 0.25
# Where most days break a limit, the search solves so many of the worst for each kind, and samples the rest.
HARDEST_DAYS = 12
MOST_TIMETABLES = 4**8  # that a proof takes on
MOST_SETS = 20_000  # of sites, that a proof lists unasked
# So many of the best plans keep their kernels, to start their neighbours from. They are the finalists.
KERNELS_KEPT = 3
# Describing and saving an answer takes about as long as so many power flows.
POWER_FLOWS_TO_FINISH = 24
PROGRESS_SECONDS = 2.0

# The master programme

# A limit's duration curve is cut into levels, each of this many times the hours of the one before.
LEVEL_RATIO, SHORTEST_LEVEL_HOURS = 3.0, 0.25
LOSS_SAMPLES = 64  # snapshots that stand for the year's losses
# A battery must last through the worst stretches of so many hours, on a limit's worst day.
WINDOW_HOURS = (2.0, 4.0, 8.0, 16.0)
# Reliefs and batteries are offered until they could take this many times a limit's largest excess away.
COVER_RATIO = 2.0
# With more candidates, a limit gets the most effective, and the nearest with this share of that effect.
FEW_CANDIDATES, NEARLY_AS_EFFECTIVE = 8, 0.9
MASTER_BREACH_RATIO = 1e3  # A limit that nothing can keep costs so many years of the dearest relief.
# Smaller entries only make the rows dense: kVA of excess for a kW, and an option's share of an excess.
NEGLIGIBLE_SLOPE, NEGLIGIBLE_EFFECT = 0.02, 1e-4
MASTER_SHARE = 0.5  # of the gap, to which it is solved
# Its costs of relief and storage are coarse. A change in them may be this share more favourable.
MASTER_ALLOWANCE = 0.1
MOST_FAILED_PROPOSALS = 8  # in a row, before the gap is left open

# Moves of options and batteries

MOST_OPTION_MOVES = 3  # that a large study tries from one plan
DOUBTFUL_SHARE = 0.02  # of the scale. An estimate that loses by less may be wrong.
AT_A_BOUND = 1e-3  # A size this close to its limit is held by it.
# A move is priced with the battery's old schedule. A new schedule is taken to save at most this share of
# what the difference in prices between the two buses could earn, and to double a gain.
RESCHEDULING_SHARE = 0.2
# The best set of another size is improved if it loses by less than this share of the cheapest site's cost.
NEAR_SHARE = 0.85
