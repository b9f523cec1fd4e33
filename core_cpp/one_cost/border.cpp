#include "one_cost/border.hpp"

#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>

namespace essplan::one_cost {
namespace {

constexpr double hours_a_year = 8760;

void check(std::span<const Fleet> fleets, const SharedVariables& shared) {
  const int count = static_cast<int>(shared.cost.size());
  if (fleets.empty() || std::ssize(shared.start) != count || std::ssize(shared.highest) != count ||
      std::ssize(shared.is_fixed) != count || shared.rows.size() != shared.limits.size() * count) {
    throw std::invalid_argument("the shared variables' arrays do not fit each other");
  }
  for (const Fleet& fleet : fleets) {
    bool fits =
        fleet.peak < count && fleet.error < count && (fleet.peak >= 0 || std::isinf(fleet.shed_down_to));
    for (const Battery& battery : fleet.batteries) {
      fits &= std::min({battery.node, battery.power, battery.energy}) >= 0 &&
              std::max(battery.power, battery.energy) < count && battery.node < fleet.data->tree.size();
    }
    for (const Contract& contract : fleet.contracts) {
      fits &= std::min(contract.node, contract.size) >= 0 && contract.size < count &&
              contract.node < fleet.data->tree.size();
    }
    if (!fits) throw std::invalid_argument("a fleet does not fit its case or the shared variables");
  }
}

std::vector<double> gradient_of(const Border::DayType& day, std::span<const BorderTerms> tiles) {
  std::vector<double> sum(day.layout.size());
  for (int tile = day.first_tile; tile < day.end_tile; ++tile) {
    for (std::size_t i = 0; i < sum.size(); ++i) sum[i] += tiles[tile].gradient[i];
  }
  return sum;
}

}  // namespace

Border::Border(std::span<const Fleet> fleets, SharedVariables shared)
    : fleets_(fleets),
      shared_(std::move(shared)),
      variables_(static_cast<int>(shared_.cost.size())),
      rows_(static_cast<int>(shared_.limits.size())),
      values_(shared_.start),
      s_(rows_),
      z_(rows_),
      ds_(rows_),
      dz_(rows_),
      aim_(rows_) {
  check(fleets_, shared_);
  values_.resize(variables_ + fleets_.size());
  int tile = 0;
  for (int index = 0; index < std::ssize(fleets_); ++index) {
    const Fleet& fleet = fleets_[index];
    std::vector<int> places;
    for (const Battery& battery : fleet.batteries) places.push_back(battery.power);
    for (const Contract& contract : fleet.contracts) places.push_back(contract.size);
    if (fleet.peak >= 0) places.push_back(fleet.peak);
    if (fleet.error >= 0) places.push_back(variables_ + index);
    for (const Battery& battery : fleet.batteries) places.push_back(battery.energy);
    for (int type = 0; type < fleet.data->day_types(); ++type) {
      const BorderLayout layout(fleet, type);
      const int count =
          static_cast<int>(std::ranges::count(fleet.data->tiles, type, &TileScenarios::day_type));
      if (count == 0) continue;
      const std::vector<double> zeros(layout.size());
      day_types_.push_back({layout, index, type, tile, tile + count, places, zeros, zeros, zeros});
      tile += count;
    }
  }
  spread_shared();
}

void Border::continue_from(const Border& other) {
  const auto same_shape = [](const Fleet& a, const Fleet& b) {
    return a.data->day_type == b.data->day_type && a.data->hours == b.data->hours &&
           a.data->offset_block == b.data->offset_block && a.data->tree.size() == b.data->tree.size() &&
           a.batteries.size() == b.batteries.size() && a.contracts.size() == b.contracts.size() &&
           a.peak == b.peak && a.error == b.error;
  };
  if (!std::ranges::equal(fleets_, other.fleets_, same_shape) || other.variables_ != variables_) {
    throw std::invalid_argument("the similar problem has another shape");
  }
  for (int i = 0; i < std::ssize(values_); ++i) {
    if (i >= variables_ || !shared_.is_fixed[i]) values_[i] = other.values_[i];
  }
  if (other.rows_ == rows_) {
    s_ = other.s_;
    z_ = other.z_;
  }
  for (std::size_t i = 0; i < day_types_.size(); ++i) day_types_[i].values = other.day_types_[i].values;
  spread_shared();
}

void Border::spread_shared() {
  for (DayType& day : day_types_) {
    for (int i = 0; i < day.shared_count(); ++i) day.values[i] = values_[day.shared[i]];
  }
}

double Border::shared_cost() const {
  return std::inner_product(shared_.cost.begin(), shared_.cost.end(), values_.begin(), 0.0);
}

double Border::slack(int row, const std::vector<double>& values) const {
  double left = shared_.limits[row];
  for (int i = 0; i < variables_; ++i) left -= entry(row, i) * values[i];
  return left;
}

void Border::restart(double kept, double mu) {
  std::vector<double> central = shared_.start;
  for (int i = 0; kept > 0 && i < variables_; ++i) central[i] = std::max(central[i], values_[i]);
  for (const Fleet& fleet : fleets_) {
    central.push_back(fleet.error < 0 ? 0.0 : fleet.data->weight * fleet.data->usual_price);
  }
  const auto mix = [&](double& value, double fresh) {
    value = kept > 0 ? kept * value + (1 - kept) * fresh : fresh;
  };
  for (int row = 0; row < rows_; ++row) {
    double size = 0.0;
    for (int i = 0; i < variables_; ++i) size += std::abs(entry(row, i) * central[i]);
    double room = std::max(slack(row, central), 0.5 * size);
    for (int index = 0; index < std::ssize(fleets_); ++index) {  // A cap's dual is the error's price.
      const int error = fleets_[index].error;
      if (error >= 0 && entry(row, error) > 0) room = mu / central[variables_ + index];
    }
    mix(s_[row], room);
    mix(z_[row], mu / room);
  }
  for (std::size_t i = 0; i < values_.size(); ++i) mix(values_[i], central[i]);
  for (DayType& day : day_types_) {
    for (double& value : day.values) mix(value, 0.0);
    for (int i = 0; i < day.shared_count(); ++i) day.centre[i] = central[day.shared[i]];
  }
  spread_shared();
}

std::vector<double> Border::own_gradient(const std::vector<double>& duals) const {
  std::vector<double> gradient = shared_.cost;
  gradient.resize(values_.size());
  for (int row = 0; row < rows_; ++row) {
    for (int i = 0; i < variables_; ++i) gradient[i] += entry(row, i) * duals[row];
  }
  for (int index = 0; index < std::ssize(fleets_); ++index) {
    if (const int error = fleets_[index].error; error >= 0) {
      gradient[error] -= values_[variables_ + index];
      gradient[variables_ + index] -= values_[error];
    }
  }
  return gradient;
}

void Border::factor(std::span<const BorderTerms> tiles) {
  system_.reset(static_cast<int>(values_.size()));
  for (DayType& day : day_types_) {
    const int size = day.layout.size();
    day.system.reset(size);
    for (int tile = day.first_tile; tile < day.end_tile; ++tile) {
      for (int i = 0; i < size; ++i) {
        for (int j = 0; j <= i; ++j) day.system.at(i, j) += tiles[tile].hessian[i * size + j];
      }
    }
    std::vector<int> sign(size, 1);
    std::fill(sign.begin() + day.layout.end_price(0), sign.end(), -1);
    day.system.eliminate(day.shared_count(), sign);
    for (int i = 0; i < day.shared_count(); ++i) {
      for (int j = 0; j <= i; ++j) system_.at(day.shared[i], day.shared[j]) += day.system.at(i, j);
    }
  }
  std::vector<int> sign(values_.size());
  for (int i = 0; i < variables_; ++i) sign[i] = !shared_.is_fixed[i];
  for (int row = 0; row < rows_; ++row) {
    for (int i = 0; i < variables_; ++i) {
      if (entry(row, i) == 0.0) continue;
      for (int j = 0; j <= i; ++j) system_.at(i, j) += entry(row, i) * entry(row, j) * z_[row] / s_[row];
    }
  }
  for (int index = 0; index < std::ssize(fleets_); ++index) {
    if (fleets_[index].error < 0) continue;
    sign[variables_ + index] = -1;
    system_.at(variables_ + index, fleets_[index].error) = -1.0;
  }
  system_.eliminate(0, sign);
}

void Border::aim_at_zero() { std::ranges::fill(aim_, 0.0); }

void Border::aim_at(double mu) {
  for (int row = 0; row < rows_; ++row) aim_[row] = (mu - ds_[row] * dz_[row]) / s_[row];
}

StepTerms Border::direction(std::span<const BorderTerms> tiles) {
  std::vector<double> duals(rows_);
  for (int row = 0; row < rows_; ++row) {
    duals[row] = aim_[row] + z_[row] / s_[row] * (s_[row] - slack(row, values_));
  }
  change_ = own_gradient(duals);
  for (DayType& day : day_types_) {
    day.change = gradient_of(day, tiles);
    day.system.reduce(day.change);
    for (int i = 0; i < day.shared_count(); ++i) change_[day.shared[i]] += day.change[i];
  }
  system_.reduce(change_);
  system_.expand(change_);
  for (DayType& day : day_types_) {
    for (int i = 0; i < day.shared_count(); ++i) day.change[i] = change_[day.shared[i]];
    day.system.expand(day.change);
  }

  StepTerms terms;
  for (int row = 0; row < rows_; ++row) {
    const double s = s_[row], z = z_[row];
    double ds = slack(row, values_) - s;
    for (int i = 0; i < variables_; ++i) ds -= entry(row, i) * change_[i];
    const double dz = aim_[row] - z / s * ds - z;
    ds_[row] = ds;
    dz_[row] = dz;
    terms = {terms.sz + s * z,
             terms.ds_z + ds * z,
             terms.s_dz + s * dz,
             terms.ds_dz + ds * dz,
             std::max(terms.inverse_primal, -ds / s),
             std::max(terms.inverse_dual, -dz / z)};
  }
  return terms;
}

void Border::advance(double primal_step, double dual_step) {
  for (int i = 0; i < std::ssize(values_); ++i)
    values_[i] += (i < variables_ ? primal_step : dual_step) * change_[i];
  for (int row = 0; row < rows_; ++row) {
    s_[row] += primal_step * ds_[row];
    z_[row] += dual_step * dz_[row];
  }
  for (DayType& day : day_types_) {
    for (int i = day.shared_count(); i < day.layout.size(); ++i) {
      day.values[i] += (i < day.layout.end_price(0) ? primal_step : dual_step) * day.change[i];
    }
  }
  spread_shared();
}

void Border::certify(std::span<const BorderTerms> tiles, Certificate& sum) const {
  sum.cost += shared_cost();
  sum.lagrangian += shared_cost();
  std::vector<double> gradient = own_gradient(z_);
  for (const DayType& day : day_types_) {
    const std::vector<double> own = gradient_of(day, tiles);
    double reach = fleets_[day.fleet].data->largest_kw;  // No offset is further from zero.
    for (int j = 0; j < day.layout.batteries; ++j) reach += shared_.highest[day.shared[day.layout.power(j)]];
    for (int i = 0; i < day.layout.size(); ++i) {
      if (i < day.shared_count()) {
        gradient[day.shared[i]] += own[i];
      } else if (i < day.layout.end_price(0)) {
        sum.dual_residual_bound += std::abs(own[i]) * (reach + std::abs(day.values[i]));
      } else {
        sum.lagrangian += own[i] * day.values[i];
        sum.residual = std::max(sum.residual, std::abs(own[i]));
      }
    }
  }
  // An early iterate's sizes may be far from the optimal ones, so the residual counts over their whole range.
  for (int i = 0; i < variables_; ++i) {
    if (shared_.is_fixed[i]) continue;
    const double highest = std::max(shared_.highest[i], values_[i]);
    sum.dual_residual_bound += gradient[i] * (gradient[i] > 0 ? values_[i] : values_[i] - highest);
  }
  for (int i = variables_; i < std::ssize(values_); ++i) {
    sum.lagrangian += gradient[i] * values_[i];
    sum.residual = std::max(sum.residual, gradient[i] / hours_a_year);
  }
  // A row may be in money or in kWh a year, so its residual is taken in the unit of its largest term.
  for (int row = 0; row < rows_; ++row) {
    double unit = 1e-3 * std::abs(shared_.limits[row]);
    for (int i = 0; i < variables_; ++i) unit = std::max(unit, std::abs(entry(row, i)));
    sum.lagrangian -= z_[row] * slack(row, values_);
    sum.residual = std::max(sum.residual, -slack(row, values_) / unit);
  }
}

}  // namespace essplan::one_cost
