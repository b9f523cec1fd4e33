// What the solver asks of a tile of scenarios. Each instruction set has its own implementation.
#pragma once

#include <limits>
#include <memory>
#include <random>
#include <span>
#include <vector>

#include "grid/injections.hpp"
#include "one_cost/problem.hpp"
#include "one_cost/settings.hpp"
#include "support/isa.hpp"

namespace essplan::one_cost {

struct Linearisation {
  // Shortens the next solve's move. Only at 0 does that solve give a bound.
  double damping = 0.0;
  std::vector<int> candidates{};  // nodes at which to value storage
};

// An idle step could go either way. Turning makes idle steps alternate, in one of two patterns, so that the
// next solve can find a gain in each direction. Shaking reverses some steps by lot, to leave a local optimum.
enum class Directions { free, follow, turn_even, turn_odd, shake };

// What a limit costs, per kVA or per squared voltage, summed over the snapshots.
struct LimitPrice {
  LimitId id;
  double total;
  double highest;  // of one snapshot, on a scale of its own
  int snapshot;    // that has the highest
};

// What the AC power flow shows of an operation. Costs are present values.
struct AcCheck {
  void add(const LimitPrice& price);
  void add(const AcCheck& part);

  double cost = 0.0;             // with the true import and losses
  double relief_cost = 0.0;      // the part of it that reliefs and breaches have
  double missed_saving = 0.0;    // by reliefs that the last solve lacked, and room that it left at a limit
  double excess_cost = 0.0;      // of the broken limits, at their prices
  double unmodelled_gain = 0.0;  // the most that an operation could gain by what the model leaves out
  double burning_gain = 0.0;     // the most that the last solve gained by charging and discharging at once
  double peak_kw = -std::numeric_limits<double>::infinity();
  double error_kwh = 0.0;
  double voltage_excess = 0.0, loading_excess = 0.0;  // in pu, and as a share
  bool lacked_power_flow = false;                     // until some batteries' powers were lowered
  std::vector<LimitId> broken{};
  std::vector<LimitPrice> limit_prices{};
  std::vector<double> earnings{};  // [battery]: at the margin, from all but keeping the limits

  // The limit that the model itself had to break the most.
  struct Breach {
    double kva = 0.0;
    int snapshot = 0;
    LimitId limit{};
  } breach{};

  // [reference][candidate], where the references are the batteries. See site_values.simd.hpp.
  std::vector<double> addition_gain{}, move_cost{}, move_turnover{};
};

// A tile's part of the Newton system on the border.
struct BorderTerms {
  std::vector<double> hessian;  // lower triangle of [size][size]
  std::vector<double> gradient;
};

// The sums of s·z along a direction, and the inverse of the longest steps that keep s and z inside.
struct StepTerms {
  double sz = 0.0, ds_z = 0.0, s_dz = 0.0, ds_dz = 0.0;
  double inverse_primal = 0.0, inverse_dual = 0.0;

  double sz_after(double primal, double dual) const {
    return sz + primal * ds_z + dual * s_dz + primal * dual * ds_dz;
  }
};

struct Certificate {
  double cost = 0.0, lagrangian = 0.0;
  double dual_residual_bound = 0.0;  // the most that the dual residual can take off the Lagrangian
  double residual = 0.0;             // the largest primal one, in kW or kWh
};

struct Schedule {
  std::vector<double> p, q;    // [scenario][step][battery]
  std::vector<double> import;  // [scenario][step]
  std::vector<Adjustment> reliefs;
};

// One worker's temporary arrays.
class Scratch {
 public:
  virtual ~Scratch() = default;
};

class Tile {
 public:
  using Border = std::span<const double>;

  virtual ~Tile() = default;
  virtual std::unique_ptr<Tile> copy_for(const Fleet& fleet, const TileScenarios& scenarios) const = 0;
  virtual double barrier_weight() const = 0;

  // Runs the AC power flow of the present operation, and models the grid afresh around it. The `critical`
  // limits are watched wherever a battery could reach them.
  virtual AcCheck linearise(const Linearisation& request, std::span<const LimitId> critical, Border at) = 0;

  // See directions.simd.hpp. It follows a linearisation.
  virtual void choose_directions(Border at, Directions choice) = 0;

  // Mixes the present iterate, with the weight `kept`, into a central point whose products s·z are `mu`.
  // The border of that point is `centre`, and that of the mix is `at`.
  virtual void restart(double kept, double mu, Border centre, Border at, Scratch& scratch) = 0;

  // The four parts of an interior-point iteration.
  virtual void predict(Border at, BorderTerms& terms, Scratch& scratch) = 0;
  virtual void correct(Border at, double mu, BorderTerms& terms, Scratch& scratch) = 0;
  virtual std::array<StepTerms, tile_width> direction(Border change, bool is_corrector, Scratch& scratch) = 0;
  // A lane that cannot take these steps goes as far as it can.
  virtual void advance(double primal_step, double dual_step, Border change, Scratch& scratch) = 0;

  // Leaves the Lagrangian's gradient in `terms`, less what a larger rating lets the dual residual gain.
  virtual Certificate certify(Border at, BorderTerms& terms, Scratch& scratch) const = 0;

  virtual void write(Schedule& schedule) const = 0;
};

ESSPLAN_FOR_EACH_ISA(std::unique_ptr<Tile> make_tile(const Fleet& fleet, const TileScenarios& scenarios);
                     std::unique_ptr<Scratch> make_scratch())

}  // namespace essplan::one_cost
