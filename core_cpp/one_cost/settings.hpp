// Every number that steers the one-cost kernel. None changes the problem; they set how it is solved.
#pragma once

namespace essplan::one_cost::settings {

// The interior-point method

constexpr int most_iterations = 300;
// A solve has stalled after this many steps in a row that are this short. A warm start is given up sooner.
constexpr int most_short_steps = 12, most_short_steps_warm = 5;
constexpr double short_step = 1e-3;
// A row may be broken by this share of the usual power.
constexpr double feasible_share = 1e-6;
// Among so many rows, some always block the predictor. So its advice to only centre is not taken in full.
constexpr double most_centring = 0.4;
// The duality gap is driven to this share of the tolerance. The rest is left for the dual residual.
constexpr double least_gap_share = 0.2;
// A step goes this share of the way to the boundary.
constexpr double step_fraction = 0.95;
// Among many scenarios, a few always block the step. Those with this share of the duality gap may lag
// behind it, and go only this share of their own way to the boundary, so that they can catch up.
constexpr double lagging_share = 0.3, lagging_fraction = 0.7;
// The corrector trusts a scenario's predictor in full only if that got this far, and else in proportion.
constexpr double trusted_step = 1.0 / 3;
// A cold start that stalls is tried again with no lagging, and then at prices this much higher, as where no
// limit can be kept.
constexpr double start_scale_step = 1e3, largest_start_scale = 1e6;
// Less work than this is done before a thread has started.
constexpr int least_steps_a_thread = 200;
// A variable that costs nothing would drift without bound, so weights and prices have a floor.
constexpr double least_weight_share = 1e-5, least_price_share = 1e-6;
// A relief's pivot is at least this share of its cost. It only slows the choice between buses that tie.
constexpr double least_pivot_share = 1e-5;
// A broken limit's dual starts at this share of the price of relief. It ends between 0 and that price.
constexpr double emphasis_share = 0.2;

// Limits

// A limit may be broken at this many times the dearest price, so that every problem has a solution.
constexpr double breach_price_ratio = 1e3;
// A voltage limit is written as a cone, whose far side lies twice this many squared per unit away.
constexpr double voltage_half_width = 0.5;
// A limit is watched where the batteries could reach it with this share of their ratings.
constexpr double reach_share = 0.5;
// Buses that share this much of their impedance have much the same voltage, so one is watched for all.
constexpr double shared_path = 0.7;
// The second end of a branch is watched once it passes its rating by the first share, and is the fuller.
// While the first end is over by the second share, relieving it will move both too far for that to be known.
constexpr double same_loading = 5e-6, nearly_kept = 0.05;
// The sweep finds the losses to within this share, which a bound must allow for.
constexpr double loss_accuracy = 2e-5;
// A step with no power flow is tried again with half the batteries' powers, at most this often.
constexpr int most_halvings = 40;

// Reliefs

// Buses are offered until they could relieve this many times a limit's excess.
constexpr double relief_ratio = 2.0;
// No bus is expected to import more than this for one more kW consumed.
constexpr double highest_marginal_import = 1.25;
// A relief under this share of the usual power is only the interior point's distance from zero.
constexpr double negligible_relief = 1e-7;

// One direction in each step

// The direction not taken costs this many times the most that burning energy could gain.
constexpr double wrong_way_margin = 1.1;
// Where a battery burns energy in spite of that price, the price is multiplied by this.
constexpr double wrong_way_growth = 4.0;
// Under this share of its rating, a battery is idle; or it is not burning.
constexpr double idle_share = 5e-3;
// Shaking reverses this share of the steps.
constexpr double shaken_share = 0.3;

}  // namespace essplan::one_cost::settings
