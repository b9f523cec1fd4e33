// Checks the one-cost kernel's Newton step, tiles and border together, against a dense solve.
//
// The step makes the Lagrangian's gradient zero, while the duals follow the slacks as  duals − G Δs.  That
// gradient is affine in the step. So its matrix is read off `Operation`, a column at a time, at random data.
#include <cstdio>
#include <random>

#include "one_cost/border.hpp"

#include "support/simd_begin.hpp"

#include "one_cost/newton.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {
namespace {

using Vector = std::vector<double>;

constexpr int steps = 3;
constexpr double mu = 0.7, tolerance = 1e-8;

struct Shape {
  int batteries, contracts, limits, reliefs;  // the last two in the fullest step
  bool has_peak, has_cap;
};

std::mt19937 generator;

double uniform(double low, double high) { return low + (high - low) * generator() / generator.max(); }

Vector uniform(std::size_t count, double low, double high) {
  Vector values(count);
  for (double& value : values) value = uniform(low, high);
  return values;
}

Lanes lanes(double low, double high) {
  Lanes values;
  for (int lane = 0; lane < lane_count; ++lane) values[lane] = uniform(low, high);
  return values;
}

void fill_interior(Rows& rows) {
  for (Lanes& value : rows.linear) value = lanes(0.2, 3);
  for (Cone& cone : rows.cones) cone = {lanes(1.5, 3), lanes(-1, 1), lanes(-1, 1)};
}

// One day type with two offsets and a full tile, and one with one offset and a padded tile.
Case random_case() {
  constexpr int scenarios = 11;
  CaseData data{};
  Network& network = data.network;
  network.parent = {-1, 0};
  network.r = network.x = network.g_top = network.b_top = network.g_bottom = network.b_bottom =
      network.g_shunt = network.b_shunt = network.v_min = {0, 0};
  network.rating_top = network.rating_bottom = network.v_max = {2, 2};
  data.prosumption.prosumption.scenarios = scenarios;
  data.prosumption.prosumption.steps = steps;
  data.day_type = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1};
  data.offset_block = {0, 1, 1, 0, 0, 0};
  data.hours = uniform(scenarios, 0.2, 1);
  for (Vector* values : {&data.base_plan, &data.imbalance_price, &data.surplus_price, &data.energy_price}) {
    *values = uniform(scenarios * steps, 0.2, 1);
  }
  data.load_price = data.export_price = {3, 3};
  data.loss_price = data.weight = data.largest_kw = data.usual_kw = 1.0;
  data.dearest_relief = 3.0;
  return Case(std::move(data));
}

Operation random_operation(const Fleet& fleet, const TileScenarios& scenarios, const Shape& shape) {
  Operation operation(fleet, scenarios);
  operation.breach_price = 5.0;
  const int batteries = shape.batteries;
  for (int t = 0; t < steps; ++t) {
    GridStep& step = operation.grid[t];
    step.import = lanes(-1, 1);
    for (int j = 0; j < batteries; ++j) {
      BatteryStep& terms = operation.battery_step(t, j);
      terms.import_p = lanes(0.8, 1.2);
      for (Lanes* price : {&terms.cost_p, &terms.cost_q, &terms.charge_price, &terms.discharge_price}) {
        *price = lanes(-1, 1);
      }
      for (int i = 0; i <= j; ++i) {
        operation.curvature[(t * batteries + i) * batteries + j] =
            operation.curvature[(t * batteries + j) * batteries + i] = i == j ? lanes(1, 2) : lanes(0, 0.4);
      }
    }
    // The steps have fewer and fewer, so that none is laid out like its neighbour.
    for (int index = 0; index < shape.reliefs - 2 * t; ++index) {
      const int contract = index < shape.contracts ? index : -1;
      operation.offer_relief(t, 1, contract, lanes(-2, 1), lanes(-1, 1), 1.0);
      Relief& relief = step.reliefs.back();
      relief.import = lanes(-2, 1);
      relief.cost = lanes(0.5, 2);
      relief.curvature = lanes(0, 1);
    }
    for (int index = 0; index < shape.limits - t; ++index) {
      operation.watch(t, {1, index % 2 ? LimitId::max_voltage : LimitId::current}, false);
      WatchedLimit& limit = step.limits.back();
      for (std::size_t i = 0; i < 2 * batteries + step.reliefs.size(); ++i) {
        limit.along.push_back(lanes(-1, 1));
        if (limit.is_circle()) limit.across.push_back(lanes(-1, 1));
      }
    }
  }
  for (Lanes& value : operation.x) value = lanes(-1, 1);
  fill_interior(operation.s);
  fill_interior(operation.z);
  for (const GridStep& step : operation.grid) {
    for (const WatchedLimit& limit : step.limits) {
      if (!limit.is_circle()) operation.s.cones[limit.cone].b = operation.z.cones[limit.cone].b = 0.0;
    }
  }
  return operation;
}

// Gaussian elimination with row pivoting. The last column is the right-hand side.
Vector solve_dense(std::vector<Vector> rows) {
  const std::size_t size = rows.size();
  for (std::size_t k = 0; k < size; ++k) {
    std::swap(rows[k], *std::ranges::max_element(rows.begin() + k, rows.end(), {},
                                                 [&](const Vector& row) { return std::abs(row[k]); }));
    for (std::size_t i = k + 1; i < size; ++i) {
      const double factor = rows[i][k] / rows[k][k];
      for (std::size_t j = k; factor != 0.0 && j <= size; ++j) rows[i][j] -= factor * rows[k][j];
    }
  }
  Vector solution(size);
  for (std::size_t k = size; k-- > 0;) {
    solution[k] = rows[k][size] / rows[k][k];
    for (std::size_t i = 0; i < k; ++i) rows[i][size] -= rows[i][k] * solution[k];
  }
  return solution;
}

// A random iterate. A step is one vector: each tile's own variables, then the border's.
class Iterate {
 public:
  explicit Iterate(const Shape& shape) : case_(random_case()), fleets_{{&case_, {}, {}}} {
    Fleet& fleet = fleets_[0];
    for (int j = 0; j < shape.batteries; ++j) {
      fleet.batteries.push_back({1, uniform(0.7, 1), uniform(0.1, 0.5), uniform(0.1, 0.5), uniform(0, 1),
                                 add_shared(), add_shared()});
    }
    for (int index = 0; index < shape.contracts; ++index) fleet.contracts.push_back({1, 1.0, add_shared()});
    if (shape.has_peak) fleet.peak = add_shared();
    if (shape.has_cap) fleet.error = add_shared();
    // Rows with so much room that the border starts on its central path.
    const std::size_t count = shared_.cost.size();
    shared_.rows = uniform(count * count, -1, 0);
    shared_.limits = uniform(count, 1, 2);
    if (shape.batteries > 1) shared_.is_fixed[fleet.batteries[1].energy] = true;
    border_ = std::make_unique<Border>(fleets_, shared_);
    border_->restart(0.0, mu);

    for (const TileScenarios& scenarios : case_.tiles) {
      const Operation& operation = operations_.emplace_back(random_operation(fleet, scenarios, shape));
      fill_interior(duals_.emplace_back(operation.z));
      first_shared_ += lane_count * operation.x.size();
    }
    size_ = first_shared_ + count + 1;  // with the price of the dispatch error
    for (const Border::DayType& day : border_->day_types()) {
      auto& places = places_.emplace_back();
      for (const int shared : day.shared) places.push_back(first_shared_ + shared);
      while (std::ssize(places) < day.layout.size()) places.push_back(size_++);
    }
  }

  // The largest difference between the two steps, as a share of the largest entry. NaN if either has one.
  double error() {
    Vector found = kernel_step();
    const Vector wanted = dense_step();
    if (fleets_[0].error >= 0) {  // No tile sees it.
      found[first_shared_ + fleets_[0].error] = wanted[first_shared_ + fleets_[0].error];
    }
    double error = 0.0, size = 0.0;
    for (std::size_t i = 0; i < size_; ++i) {
      if (!std::isfinite(found[i] - wanted[i])) return std::nan("");
      error = std::max(error, std::abs(found[i] - wanted[i]));
      size = std::max(size, std::abs(wanted[i]));
    }
    return error / size;
  }

 private:
  int add_shared() {
    shared_.cost.push_back(uniform(0, 1));
    shared_.start.push_back(uniform(1, 2));
    shared_.highest.push_back(10.0);
    shared_.is_fixed.push_back(false);
    return static_cast<int>(shared_.cost.size()) - 1;
  }

  Vector kernel_step() {
    const std::size_t tiles = operations_.size();
    std::vector<Newton> newtons(tiles);
    std::vector<BorderTerms> terms(tiles);
    std::vector<std::vector<Lanes>> dx(tiles);
    NewtonScratch scratch;
    for (std::size_t tile = 0; tile < tiles; ++tile) {
      std::vector<Lanes> by_border;
      newtons[tile].factor(operations_[tile], terms[tile].hessian, scratch);
      operations_[tile].gradient(duals_[tile], border_->day_types()[tile].values, dx[tile], by_border);
      newtons[tile].reduce(operations_[tile], duals_[tile], dx[tile], by_border, scratch);
      for (const Lanes& value : by_border) terms[tile].gradient.push_back(total(value));
    }
    border_->factor(terms);
    border_->aim_at(mu);
    border_->direction(terms);

    Vector step(size_);
    for (std::size_t tile = 0, next = 0; tile < tiles; ++tile) {
      const Vector& change = border_->day_types()[tile].change;
      newtons[tile].expand(operations_[tile], change, dx[tile], scratch);
      for (const Lanes& value : dx[tile]) {
        for (int lane = 0; lane < lane_count; ++lane) step[next++] = value[lane];
      }
      for (std::size_t i = 0; i < change.size(); ++i) step[places_[tile][i]] = change[i];
    }
    return step;
  }

  Vector dense_step() const {
    std::vector<Vector> rows(size_, Vector(size_ + 1));
    Vector step(size_);
    const Vector here = gradient_after(step);
    for (std::size_t j = 0; j < size_; ++j) {
      step[j] = 1.0;
      const Vector there = gradient_after(step);
      step[j] = 0.0;
      for (std::size_t i = 0; i < size_; ++i) rows[i][j] = there[i] - here[i];
      rows[j][size_] = -here[j];
    }
    return solve_dense(std::move(rows));
  }

  Vector gradient_after(const Vector& step) const {
    Vector gradient(size_);
    for (std::size_t tile = 0, first = 0; tile < operations_.size(); ++tile) {
      add_tile(tile, first, step, gradient);
      first += lane_count * operations_[tile].x.size();
    }
    const std::size_t count = shared_.cost.size();
    const double* change = &step[first_shared_];
    double* own = &gradient[first_shared_];
    for (std::size_t row = 0; row < count; ++row) {
      const double* entries = &shared_.rows[row * count];
      double slack = shared_.limits[row], slack_change = 0.0;
      for (std::size_t i = 0; i < count; ++i) {
        slack -= entries[i] * shared_.start[i];
        slack_change -= entries[i] * change[i];
      }
      for (std::size_t i = 0; i < count; ++i) own[i] += entries[i] * mu / slack * (1 - slack_change / slack);
    }
    for (std::size_t i = 0; i < count; ++i)
      own[i] = shared_.is_fixed[i] ? change[i] : own[i] + shared_.cost[i];
    if (const int error = fleets_[0].error; error >= 0) {
      const Border::DayType& day = border_->day_types()[0];
      own[error] -= day.values[day.layout.error_price()] + change[count];
      own[count] -= shared_.start[error] + change[error];
    } else {
      own[count] = change[count];
    }
    return gradient;
  }

  void add_tile(std::size_t tile, std::size_t first, const Vector& step, Vector& gradient) const {
    Operation moved = operations_[tile];
    std::vector<Lanes> dx(moved.x.size()), by_x, by_border;
    for (std::size_t i = 0; i < dx.size(); ++i) {
      for (int lane = 0; lane < lane_count; ++lane) dx[i][lane] = step[first + lane_count * i + lane];
      moved.x[i] += dx[i];
    }
    Vector at = border_->day_types()[tile].values, change(at.size());
    for (std::size_t i = 0; i < at.size(); ++i) at[i] += change[i] = step[places_[tile][i]];

    Rows ds, &z = moved.z;
    moved.slack_changes(dx, change, ds);
    for (std::size_t i = 0; i < z.linear.size(); ++i) {
      z.linear[i] = duals_[tile].linear[i] - z.linear[i] / moved.s.linear[i] * ds.linear[i];
    }
    for (std::size_t i = 0; i < z.cones.size(); ++i) {
      z.cones[i] =
          duals_[tile].cones[i] - ConeScaling::of(moved.s.cones[i], z.cones[i]).weighted(ds.cones[i]);
    }
    moved.gradient(z, at, by_x, by_border);
    for (const GridStep& grid : moved.grid) {
      for (const Relief& relief : grid.reliefs) {
        by_x[relief.share] += settings::least_pivot_share * abs(relief.cost) * dx[relief.share];
      }
    }
    for (std::size_t i = 0; i < dx.size(); ++i) {
      for (int lane = 0; lane < lane_count; ++lane) gradient[first + lane_count * i + lane] = by_x[i][lane];
    }
    for (std::size_t i = 0; i < at.size(); ++i) gradient[places_[tile][i]] += total(by_border[i]);
  }

  Case case_;
  std::vector<Fleet> fleets_;
  SharedVariables shared_;
  std::unique_ptr<Border> border_;
  std::vector<Operation> operations_;  // [tile], of which each day type has one
  std::vector<Rows> duals_;
  std::vector<std::vector<std::size_t>> places_;  // [tile][entry of its border], in a step
  std::size_t first_shared_ = 0, size_ = 0;
};

int count_failures() {
  constexpr Shape shapes[] = {{1, 0, 0, 0, false, false}, {2, 2, 2, 3, true, true},
                              {3, 0, 1, 0, true, false},  {1, 1, 0, 2, false, true},
                              {0, 1, 2, 3, true, true},   {0, 0, 1, 1, false, false}};
  int failures = 0;
  for (const Shape& shape : shapes) {
    const double error = Iterate(shape).error();
    failures += !(error <= tolerance);
    std::printf("%d batteries, %d contracts, %d limits, %d reliefs, peak %d, cap %d: off by %.1e%s\n",
                shape.batteries, shape.contracts, shape.limits, shape.reliefs, shape.has_peak, shape.has_cap,
                error, error <= tolerance ? "" : ", FAILED");
  }
  return failures;
}

}  // namespace
}  // namespace essplan::one_cost::ESSPLAN_ISA

#include "support/simd_end.hpp"

int main() { return essplan::one_cost::ESSPLAN_ISA::count_failures(); }
