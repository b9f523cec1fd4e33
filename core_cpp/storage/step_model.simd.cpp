#include "storage/days.hpp"

#include "support/simd_begin.hpp"

#include "storage/step_model.simd.hpp"

namespace essplan::ESSPLAN_ISA {

using storage::Column;

void StepModel::write(const Tile& tile, int t, const Tangent& tangent, Stage& stage) {
  std::size_t columns = 0;
  for (const int lane : tile.open) columns = std::max(columns, tile.days[lane].steps[t].columns.size());
  const int rows = tangent.row_count, batteries = tile.batteries();
  stage.reset(rows + static_cast<int>(columns), 1 + 2 * batteries, batteries, rows);
  write_bounds(tile, stage);
  // What a day does not overwrite is padding: a column that only costs, or a row that never binds.
  stage.target = 0.0;
  for (int i = rows; i < stage.one_sided; ++i) stage.cost[i] = tile.unserved_cost(t);
  norms_.resize(rows);
  for (int row = 0; row < rows; ++row) {
    stage.cost[row] = tile.request.violation_price;
    stage.rows[row * stage.size + row] = -1.0;
    stage.row(row).limit = 1.0;
    norms_[row] = tangent.rows[row].norm;
  }
  for (const int lane : tile.open) write_day(tile, t, tangent, lane, stage);
}

void StepModel::write_bounds(const Tile& tile, Stage& stage) const {
  for (int i = 0; i < stage.one_sided; ++i) stage.lower(i).limit = 0.0;
  stage.lower(stage.one_sided).limit = stage.upper(stage.one_sided).limit = 1.0;
  for (int k = 0; k < stage.batteries; ++k) {
    for (const int i : {stage.one_sided + 1 + k, stage.first_p() + k}) {
      stage.lower(i).limit = stage.upper(i).limit = tile.power_limit(k) / tile.power_unit;
    }
    stage.full(k).limit = tile.charge_room(k) / tile.power_unit;
    stage.empty(k).limit = tile.discharge_room(k) / tile.power_unit;
  }
}

void StepModel::write_day(const Tile& tile, int t, const Tangent& tangent, int lane, Stage& stage) {
  const storage::Day& day = tile.days[lane];
  const auto& step = day.steps[t];
  const int batteries = stage.batteries;
  const double unit = tile.power_unit;
  injections_.clear();
  for (int j = 0; j < std::ssize(step.columns); ++j)
    injections_.push_back({stage.row_count + j, step.columns[j]});
  for (int k = 0; k < batteries; ++k) {
    injections_.push_back({stage.one_sided + 1 + k, {tile.node(k), true, 1, day.q[t * batteries + k]}});
  }
  for (int k = 0; k < batteries; ++k) {
    injections_.push_back({stage.first_p() + k, {tile.node(k), false, 1, day.p[t * batteries + k]}});
  }

  stage.target[lane] = tile.target(lane, t) / unit;
  stage.balance[stage.one_sided][lane] = tile.allowance(lane, t) / unit;
  for (const auto& [i, a] : injections_) {
    if (!a.reactive) stage.balance[i][lane] = a.sign;
    stage.cost[i][lane] += slope_along(tangent.loss_slopes, a, lane);
    for (const auto& [j, b] : injections_) {
      if (j > i) break;
      if (a.reactive != b.reactive) continue;
      const double shared = tangent.prices[tile.problem.tree.junction(a.node, b.node)].curvature[lane];
      const double curvature = a.sign * b.sign * shared;
      stage.hessian[triangle(i, j)][lane] = curvature * unit;
      stage.cost[i][lane] -= curvature * b.amount;
      if (j < i) stage.cost[j][lane] -= curvature * a.amount;
    }
  }
  for (int index = 0; index < std::ssize(step.rows); ++index) {
    const auto& row = tangent.rows[index];
    double limit = -row.excess[lane];
    for (const auto& [i, injection] : injections_) {
      const double slope = slope_along(row.slopes, injection, lane);
      stage.rows[index * stage.size + i][lane] = slope / row.norm[lane];
      limit += slope * injection.amount;
    }
    stage.row(index).limit[lane] = limit / (row.norm[lane] * unit);
  }
}

void StepModel::read(const Tile& tile, int t, Stage& stage, bool steady) const {
  const int batteries = stage.batteries;
  for (const int lane : tile.open) {
    storage::Day& day = tile.days[lane];
    auto& step = day.steps[t];
    step.price = stage.price[lane];
    for (int k = 0; k < batteries; ++k) {
      const double limit = tile.power_limit(k);
      const auto power = [&](int i) { return std::clamp(stage.x[i][lane] * tile.power_unit, -limit, limit); };
      day.q[t * batteries + k] = power(stage.one_sided + 1 + k);
      day.p[t * batteries + k] = power(stage.first_p() + k);
    }
    for (int j = 0; j < std::ssize(step.columns); ++j) {
      // An interior point is never quite zero.
      const int i = stage.row_count + j;
      const double amount = stage.x[i][lane];
      const bool idle = amount < 1e-9 || (amount < 1e-7 && stage.lower(i).z[lane] > 0.5);
      step.columns[j].amount = idle ? 0.0 : amount * tile.power_unit;
    }
    for (int index = 0; index < std::ssize(step.rows); ++index) {
      storage::Row& row = step.rows[index];
      const double multiplier = stage.row(index).z[lane], norm = norms_[index][lane];
      row.multiplier = multiplier / norm;
      // A row that is broken for want of a column has the violation's price, which is far too high.
      const double likely = stage.lower(index).z[lane] < multiplier ? std::min(multiplier, 2.0) : multiplier;
      row.curvature_multiplier = std::max(likely / norm, steady ? 0.5 * row.curvature_multiplier : 0.0);
    }
  }
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
