#include "one_cost/tile.hpp"

#include "support/simd_begin.hpp"

#include "one_cost/newton.simd.hpp"
#include "one_cost/step_system.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {
namespace {

// How the import and the flows change with one of a step's reliefs.
void relief_column(const GridStep& step, int batteries, int relief, Lanes* column) {
  *column++ = step.reliefs[relief].import;
  for (const WatchedLimit& limit : step.limits) {
    *column++ = limit.along[2 * batteries + relief];
    if (limit.is_circle()) *column++ = limit.across[2 * batteries + relief];
  }
}

void grow(std::vector<Lanes>& values, int size) {
  if (std::ssize(values) < size) values.resize(size);
}

}  // namespace

void Newton::make_room(const Operation& operation, NewtonScratch& scratch) const {
  grow(scratch.vector, widest_);
  grow(scratch.column, 2 * widest_);
  grow(scratch.prices, operation.batteries * operation.steps);
  grow(scratch.mean, operation.batteries * operation.border.size());
}

void Newton::factor(const Operation& operation, std::vector<double>& hessian, NewtonScratch& scratch) {
  const BorderLayout& border = operation.border;
  const int batteries = operation.batteries, steps = operation.steps, columns = border.end_price(0);
  weights.resize(operation.s.linear.size());
  scalings.resize(operation.s.cones.size());
  for (std::size_t i = 0; i < weights.size(); ++i) weights[i] = operation.z.linear[i] / operation.s.linear[i];
  for (std::size_t i = 0; i < scalings.size(); ++i) {
    scalings[i] = ConeScaling::of(operation.s.cones[i], operation.z.cones[i]);
  }

  places_.assign(1, {0, 0});
  for (int t = 0; t < steps; ++t) {
    const StepLayout at(operation, t);
    places_.push_back({places_[t].factor + factor_length(at), places_[t].reduced + at.local});
    widest_ = std::max(widest_, at.size);
  }
  factors_.resize(places_.back().factor);
  reduced_.resize(places_.back().reduced);
  gross_.resize(steps * batteries);
  energies_.resize(steps * batteries);
  by_border_.resize(steps * batteries * (border.energy(0) + 1));
  innovations_.resize(steps * factor_length(Dense(batteries)));
  make_room(operation, scratch);
  grow(scratch.matrix, widest_ * widest_);
  grow(scratch.innovation, batteries * columns);
  scratch.covariance.resize(batteries * batteries);
  scratch.schur.resize(columns * columns);
  for (auto* values : {&scratch.covariance, &scratch.mean, &scratch.schur}) fill(*values, 0.0);

  for (int t = 0; t < steps; ++t) {
    factor_step(operation, t, scratch);
    filter_step(operation, t, scratch);
  }
  last_covariance_ = scratch.covariance;

  const int size = border.size();
  hessian.resize(size * size);
  for (int i = 0; i < columns; ++i) {
    for (int j = 0; j <= i; ++j) hessian[i * size + j] = total(scratch.schur[i * columns + j]);
  }
  for (int i = 0; i < batteries; ++i) {
    double* row = &hessian[border.end_price(i) * size];
    for (int j = 0; j < columns; ++j) row[j] = total(operation.probability * scratch.mean[i * columns + j]);
    for (int j = 0; j <= i; ++j) {
      row[border.end_price(j)] = -total(square(operation.probability) * last_covariance_[i * batteries + j]);
    }
  }
}

void Newton::factor_step(const Operation& operation, int t, NewtonScratch& scratch) {
  const BorderLayout& border = operation.border;
  const GridStep& step = operation.grid[t];
  const StepLayout at(operation, t);
  const int batteries = operation.batteries, n = at.size;
  Lanes* const matrix = scratch.matrix.data();
  const auto entry = [&](int row, int column) -> Lanes& { return matrix[row * n + column]; };
  for (int row = 0; row < n; ++row) {
    for (int column = 0; column <= row; ++column) entry(row, column) = 0.0;
  }

  for (int j = 0; j < batteries; ++j) {
    const Lanes* weight = &weights[operation.battery_row(t, j)];
    const auto& [w, circle] = scalings[t * batteries + j];
    const Lanes twice = 2.0 * circle, on_m = twice * square(w.a) + circle;
    const Lanes both = weight[charging] + weight[discharging];
    Gross& m = gross_[t * batteries + j];
    m = {1.0 / (both + on_m), weight[charging] - weight[discharging], twice * w.a * w.b,
         twice * w.a * w.head};
    const int p = at.p(j), q = p + 1, stored = at.stored(j), rating = at.local + border.power(j);
    const Lanes by_m = operation.stored[j].by_m;
    const Lanes with_p = m.p * m.inverse, with_q = m.q * m.inverse, with_stored = by_m * m.inverse;
    // The share of the circle's large weight that m does not absorb.
    const Lanes left = twice * (both + circle) * m.inverse;
    entry(p, p) = (4.0 * weight[charging] * weight[discharging] + both * on_m) * m.inverse;
    entry(q, p) = -m.q * with_p;
    entry(q, q) = left * square(w.b) + circle;
    entry(stored, p) = operation.stored[j].by_p - by_m * with_p;
    entry(stored, q) = -by_m * with_q;
    entry(stored, stored) = -by_m * with_stored;
    entry(rating, p) = -m.rating * with_p;
    entry(rating, q) = left * w.head * w.b;
    entry(rating, stored) = -m.rating * with_stored;
    entry(rating, rating) = left * square(w.head) - circle;
    for (int i = 0; i <= j; ++i) {
      entry(p, at.p(i)) += operation.curvature_of(t, j, i);
      entry(q, at.p(i) + 1) += operation.curvature_of(t, j, i);
    }
    entry(p, at.import) = operation.battery_steps[t * batteries + j].import_p;
  }

  const ImportWeights import(operation, &weights[operation.import_row(t)]);
  const int peak = at.local + border.peak(), error = at.local + border.error_price();
  const Lanes peak_share = import.peak * import.by_sum;
  entry(at.import, at.import) = -import.by_sum;
  entry(at.offset, at.import) = -import.miss * import.by_sum;
  if (border.has_peak) {
    entry(peak, at.import) = -peak_share;
    entry(peak, peak) = entry(at.offset, at.offset) = import.miss * peak_share;
    entry(at.offset, peak) = -entry(peak, peak);
  }
  if (border.has_error_cap) {
    entry(error, at.import) = import.error * import.by_sum;
    entry(error, error) =
        -4.0 * square(operation.hours) * import.by_over - square(import.error) * import.by_sum;
    entry(at.offset, error) = -import.error * peak_share;
    if (border.has_peak) entry(error, peak) = import.error * peak_share;
  }

  for (const WatchedLimit& limit : step.limits) {
    const FlowWeights flow(scalings[limit.cone], weights[limit.row]);
    const int along = limit.form, across = along + 1;
    entry(along, along) = -flow.along;
    for (int i = 0; i < 2 * batteries; ++i) entry(at.forms + i, along) = limit.along[i];
    if (!limit.is_circle()) continue;
    entry(across, along) = -flow.mixed;
    entry(across, across) = -flow.across;
    for (int i = 0; i < 2 * batteries; ++i) entry(at.forms + i, across) = limit.across[i];
  }
  Lanes* const column = scratch.column.data();
  for (int c = 0; c < std::ssize(step.reliefs); ++c) {
    relief_column(step, batteries, c, column);
    const ReliefWeights relief(step.reliefs[c], weights);
    const int contract = step.reliefs[c].contract, size = at.local + border.contract(contract);
    for (int row = 0; row < at.forms; ++row) {
      const Lanes lead = column[row] * relief.inverse;
      for (int other = 0; other <= row; ++other) entry(row, other) -= lead * column[other];
      if (contract >= 0) entry(size, row) -= lead * relief.coupling;
    }
    if (contract >= 0) entry(size, size) += relief.on_size;
  }

  eliminate(matrix, at, &factors_[places_[t].factor], column);
}

// The mean and the border's Hessian have one column for each border variable but the end prices.
void Newton::filter_step(const Operation& operation, int t, NewtonScratch& scratch) {
  const BorderLayout& border = operation.border;
  const StepLayout at(operation, t);
  const int batteries = operation.batteries, columns = border.end_price(0), locals = at.size - at.local;
  const int offset = operation.offset(t), used = offset + 1;  // Later offsets have not acted yet.
  Lanes *const matrix = scratch.matrix.data(), *const covariance = scratch.covariance.data();
  Lanes *const mean = scratch.mean.data(), *const schur = scratch.schur.data();

  for (int i = 0; i < locals; ++i) {
    const Lanes* row = matrix + (at.local + i) * at.size;
    const int place = i + 1 < locals ? i : offset;
    for (int j = 0; j < i; ++j) schur[place * columns + j] += row[at.local + j];
    schur[place * columns + place] += row[at.local + i];
    for (int j = 0; j < batteries; ++j) {
      by_border_[(t * batteries + j) * locals + i] = row[at.stored(j)];
      mean[j * columns + place] += row[at.stored(j)];
    }
  }
  if (batteries == 0) return;
  for (int j = 0; j < batteries; ++j) {
    for (int i = 0; i <= j; ++i) {
      covariance[j * batteries + i] -= matrix[at.stored(j) * at.size + at.stored(i)];
      covariance[i * batteries + j] = covariance[j * batteries + i];
    }
  }

  Energy* const energy = &energies_[t * batteries];
  for (int j = 0; j < batteries; ++j) {
    const Battery& battery = operation.fleet->batteries[j];
    const Lanes* weight = &weights[operation.battery_row(t, j)];
    const double room = battery.charge_room + battery.discharge_room;
    const int capacity = border.energy(j);
    energy[j].variance = 1.0 / (weight[full] + weight[empty]);
    energy[j].target_by_capacity =
        (battery.charge_room * weight[full] - battery.discharge_room * weight[empty]) * energy[j].variance;
    schur[capacity * columns + capacity] += room * room * weight[full] * weight[empty] * energy[j].variance;
    mean[j * columns + capacity] -= energy[j].target_by_capacity;
    for (int i = 0; i <= j; ++i) matrix[j * batteries + i] = covariance[j * batteries + i];
    matrix[j * batteries + j] += energy[j].variance;
  }
  Lanes* const factor = &innovations_[t * factor_length(Dense(batteries))];
  Lanes* const v = scratch.vector.data();
  eliminate(matrix, Dense(batteries), factor, scratch.column.data());

  Lanes* const innovation = scratch.innovation.data();
  for (int c = 0; c < used; ++c) {
    for (int j = 0; j < batteries; ++j) v[j] = mean[j * columns + c];
    solve(factor, batteries, v);
    for (int j = 0; j < batteries; ++j) {
      const Lanes lead = innovation[j * columns + c] = v[j];
      for (int other = 0; other <= c; ++other) schur[c * columns + other] += lead * mean[j * columns + other];
    }
  }
  for (int j = 0; j < batteries; ++j) {
    for (int c = 0; c < used; ++c) mean[j * columns + c] = energy[j].variance * innovation[j * columns + c];
    mean[j * columns + border.energy(j)] += energy[j].target_by_capacity;
    solve(factor, batteries, covariance + j * batteries);
  }
  // Of the two ways to an entry, the one through the smaller variance is the more accurate.
  for (int j = 0; j < batteries; ++j) {
    for (int i = 0; i <= j; ++i) {
      covariance[j * batteries + i] = covariance[i * batteries + j] = if_greater(
          energy[j].variance, energy[i].variance, energy[i].variance * covariance[j * batteries + i],
          energy[j].variance * covariance[i * batteries + j]);
    }
  }
}

void Newton::solve_energies(const Operation& operation, Tile::Border change, NewtonScratch& scratch) const {
  const BorderLayout& border = operation.border;
  const int batteries = operation.batteries, locals = border.energy(0) + 1,
            length = factor_length(Dense(batteries));
  if (batteries == 0) return;
  Lanes *const filtered = scratch.mean.data(), *const v = scratch.vector.data();
  for (int j = 0; j < batteries; ++j) filtered[j] = 0.0;
  for (int t = 0; t < operation.steps; ++t) {
    const Energy* energy = &energies_[t * batteries];
    const Lanes* stored = &reduced_[places_[t + 1].reduced - batteries];
    Lanes* innovation = &scratch.prices[t * batteries];
    for (int j = 0; j < batteries; ++j) {
      Lanes predicted = filtered[j] + stored[j], target = -energy[j].pull * energy[j].variance;
      if (!change.empty()) {
        const Lanes* by_border = &by_border_[(t * batteries + j) * locals];
        for (int i = 0; i + 1 < locals; ++i) predicted += by_border[i] * change[i];
        predicted += by_border[locals - 1] * change[operation.offset(t)];
        target += energy[j].target_by_capacity * change[border.energy(j)];
      }
      innovation[j] = predicted - target;
      filtered[j] = target;
    }
    solve(&innovations_[t * length], batteries, innovation);
    for (int j = 0; j < batteries; ++j) filtered[j] += energy[j].variance * innovation[j];
  }
  Lanes* const end_price = scratch.column.data();
  for (int j = 0; j < batteries; ++j) {
    end_price[j] = change.empty() ? Lanes(0.0) : operation.probability * change[border.end_price(j)];
  }
  const Lanes* later = end_price;
  for (int t = operation.steps - 1; t >= 0; --t) {
    for (int j = 0; j < batteries; ++j) v[j] = energies_[t * batteries + j].variance * later[j];
    solve(&innovations_[t * length], batteries, v);
    for (int j = 0; j < batteries; ++j) scratch.prices[t * batteries + j] += v[j];
    later = &scratch.prices[t * batteries];
  }
}

// A relief between its bounds has a tiny pivot, which would blow up the rounding error of its cost less the
// multipliers' pull. So the multipliers are counted from their present values, and both terms are small.
void Newton::count_from_duals(const Operation& operation, int t, const Rows& duals, std::vector<Lanes>& by_x,
                              NewtonScratch& scratch) const {
  const GridStep& step = operation.grid[t];
  const StepLayout at(operation, t);
  const int batteries = operation.batteries, row = operation.import_row(t);
  const ImportWeights import(operation, &weights[row]);
  const Rows& z = operation.z;
  Lanes* const v = scratch.vector.data();

  Lanes price = z.linear[row + under] - duals.linear[row + under];
  if (operation.border.has_peak) {
    price += z.linear[row + below_peak] - duals.linear[row + below_peak];
    v[at.local + operation.border.peak()] -= import.peak * import.by_sum * price;
  }
  if (operation.border.has_error_cap) {
    v[at.local + operation.border.error_price()] += import.error * import.by_sum * price;
  }
  v[at.import] -= import.by_sum * price;
  v[at.offset] -= import.miss * import.by_sum * price;
  for (int j = 0; j < batteries; ++j)
    v[at.p(j)] += operation.battery_steps[t * batteries + j].import_p * price;
  for (const Relief& relief : step.reliefs) by_x[relief.share] += relief.import * price;

  for (const WatchedLimit& limit : step.limits) {
    const FlowWeights flow(scalings[limit.cone], weights[limit.row]);
    const Cone present = duals.cones[limit.cone] - z.cones[limit.cone];
    const auto pull = [&](const std::vector<Lanes>& slopes, const Lanes& dual) {
      const Lanes* slope = slopes.data();
      for (int i = 0; i < 2 * batteries; ++i) v[at.forms + i] += *slope++ * dual;
      for (const Relief& relief : step.reliefs) by_x[relief.share] += *slope++ * dual;
    };
    v[limit.form] -= flow.along * present.a + flow.mixed * present.b;
    pull(limit.along, present.a);
    if (!limit.is_circle()) continue;
    v[limit.form + 1] -= flow.mixed * present.a + flow.across * present.b;
    pull(limit.across, present.b);
  }
}

void Newton::reduce(const Operation& operation, const Rows& duals, std::vector<Lanes>& by_x,
                    std::vector<Lanes>& by_border, NewtonScratch& scratch) {
  const BorderLayout& border = operation.border;
  const int batteries = operation.batteries, steps = operation.steps, locals = border.energy(0) + 1;
  make_room(operation, scratch);
  Lanes *const v = scratch.vector.data(), *const column = scratch.column.data();
  for (int t = 0; t < steps; ++t) {
    const GridStep& step = operation.grid[t];
    const StepLayout at(operation, t);
    for (int j = 0; j < batteries; ++j) {
      const Lanes* own = &by_x[operation.battery_variable(t, j)];
      const Gross& m = gross_[t * batteries + j];
      const Lanes lead = own[gross] * m.inverse;
      v[at.p(j)] = own[net] - m.p * lead;
      v[at.p(j) + 1] = own[reactive] - m.q * lead;
      v[at.stored(j)] = -operation.stored[j].by_m * lead;
      v[at.local + border.power(j)] = -m.rating * lead;
      const int row = operation.battery_row(t, j);
      energies_[t * batteries + j].pull = (duals.linear[row + full] - operation.z.linear[row + full]) -
                                          (duals.linear[row + empty] - operation.z.linear[row + empty]);
    }

    for (int i = 0; i < border.contracts; ++i) v[at.local + border.contract(i)] = 0.0;

    const ImportWeights import(operation, &weights[operation.import_row(t)]);
    const Lanes &by_over = by_x[operation.over_variable(t)], by_miss = import.under_share * by_over;
    v[at.import] = by_miss * import.by_sum;
    v[at.offset] = -import.peak * v[at.import];
    if (border.has_peak) v[at.local + border.peak()] = import.peak * v[at.import];
    if (border.has_error_cap) {
      v[at.local + border.error_price()] =
          -2.0 * operation.hours * by_over * import.by_over - import.error * v[at.import];
    }

    for (const WatchedLimit& limit : step.limits) {
      const FlowWeights flow(scalings[limit.cone], weights[limit.row]);
      const Lanes lead = -by_x[limit.breach] * flow.by_breach;
      v[limit.form] = lead * (flow.along * flow.coupling.along + flow.mixed * flow.coupling.across);
      if (!limit.is_circle()) continue;
      v[limit.form + 1] = lead * (flow.mixed * flow.coupling.along + flow.across * flow.coupling.across);
    }
    if (!step.reliefs.empty()) count_from_duals(operation, t, duals, by_x, scratch);
    for (int c = 0; c < std::ssize(step.reliefs); ++c) {
      relief_column(step, batteries, c, column);
      const Relief& relief = step.reliefs[c];
      const ReliefWeights left(relief, weights);
      if (relief.contract >= 0) {
        const Lanes pull = left.size_share * by_x[relief.beyond()];
        by_x[relief.share] += relief.load() * pull;
        v[at.local + border.contract(relief.contract)] -=
            pull + left.coupling * left.inverse * by_x[relief.share];
      }
      const Lanes lead = by_x[relief.share] * left.inverse;
      for (int row = 0; row < at.forms; ++row) v[row] -= lead * column[row];
    }

    substitute_forward(&factors_[places_[t].factor], at, v);
    for (int i = 0; i < at.local; ++i) reduced_[places_[t].reduced + i] = v[i];
    for (int i = 0; i + 1 < locals; ++i) by_border[i] += v[at.local + i];
    by_border[operation.offset(t)] += v[at.offset];
  }

  solve_energies(operation, {}, scratch);
  for (int j = 0; j < batteries; ++j) {
    by_border[border.end_price(j)] += operation.probability * scratch.mean[j];
    Lanes later = 0.0;
    for (int t = steps - 1; t >= 0; --t) {
      const Lanes &price = scratch.prices[t * batteries + j],
                  *slope = &by_border_[(t * batteries + j) * locals];
      const Energy& energy = energies_[t * batteries + j];
      for (int i = 0; i + 1 < locals; ++i) by_border[i] += slope[i] * price;
      by_border[operation.offset(t)] += slope[locals - 1] * price;
      by_border[border.energy(j)] -= energy.target_by_capacity * (price - later - energy.pull);
      later = price;
    }
  }
}

void Newton::expand(const Operation& operation, Tile::Border change, std::vector<Lanes>& dx,
                    NewtonScratch& scratch) const {
  const BorderLayout& border = operation.border;
  const int batteries = operation.batteries;
  make_room(operation, scratch);
  solve_energies(operation, change, scratch);
  Lanes *const v = scratch.vector.data(), *const column = scratch.column.data();
  for (int t = 0; t < operation.steps; ++t) {
    const GridStep& step = operation.grid[t];
    const StepLayout at(operation, t);
    for (int i = 0; i < at.pivots; ++i) v[i] = -reduced_[places_[t].reduced + i];
    for (int j = 0; j < batteries; ++j) v[at.stored(j)] = scratch.prices[t * batteries + j];
    for (int i = at.local; i < at.offset; ++i) v[i] = change[i - at.local];
    v[at.offset] = change[operation.offset(t)];
    substitute_back(factors_.data() + places_[t + 1].factor, at, v);

    Lanes miss = -v[at.offset];
    for (int j = 0; j < batteries; ++j) {
      Lanes* own = &dx[operation.battery_variable(t, j)];
      const Gross& m = gross_[t * batteries + j];
      own[net] = v[at.p(j)];
      own[reactive] = v[at.p(j) + 1];
      own[gross] = -m.inverse *
                   (own[gross] + m.p * own[net] + m.q * own[reactive] +
                    m.rating * v[at.local + border.power(j)] + operation.stored[j].by_m * v[at.stored(j)]);
      const BatteryStep& terms = operation.battery_steps[t * batteries + j];
      miss += terms.import_p * own[net];
    }
    for (int c = 0; c < std::ssize(step.reliefs); ++c) {
      const Relief& relief = step.reliefs[c];
      relief_column(step, batteries, c, column);
      Lanes pull = dx[relief.share];
      for (int row = 0; row < at.forms; ++row) pull += column[row] * v[row];
      const ReliefWeights left(relief, weights);
      const double size = relief.contract < 0 ? 0.0 : change[border.contract(relief.contract)];
      dx[relief.share] = -(pull + left.coupling * size) * left.inverse;
      if (relief.contract >= 0) {
        dx[relief.beyond()] = -left.by_beyond * dx[relief.beyond()] -
                              left.size_share * (size - relief.load() * dx[relief.share]);
      }
      miss += relief.import * dx[relief.share];
    }

    const Lanes* weight = &weights[operation.import_row(t)];
    Lanes pull = dx[operation.over_variable(t)] - weight[under] * miss;
    if (border.has_error_cap) pull += 2.0 * operation.hours * change[border.error_price()];
    dx[operation.over_variable(t)] = -pull / (weight[over] + weight[under]);
    for (const WatchedLimit& limit : step.limits) {
      const FlowWeights flow(scalings[limit.cone], weights[limit.row]);
      const Flow moved = operation.flow_change(t, limit, dx);
      dx[limit.breach] = -flow.by_breach * (dx[limit.breach] + flow.coupling.along * moved.along +
                                            flow.coupling.across * moved.across);
    }
  }
}

}  // namespace essplan::one_cost::ESSPLAN_ISA

#include "support/simd_end.hpp"
