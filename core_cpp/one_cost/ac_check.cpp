#include "one_cost/tile.hpp"

namespace essplan::one_cost {
namespace {

void add_to(std::vector<double>& sum, const std::vector<double>& part) {
  sum.resize(part.size());
  for (std::size_t i = 0; i < part.size(); ++i) sum[i] += part[i];
}

}  // namespace

void AcCheck::add(const LimitPrice& price) {
  const auto known = std::ranges::find(limit_prices, price.id, &LimitPrice::id);
  if (known == limit_prices.end()) return limit_prices.push_back(price);
  const double total = known->total + price.total;
  if (price.highest > known->highest) *known = price;
  known->total = total;
}

void AcCheck::add(const AcCheck& part) {
  cost += part.cost;
  relief_cost += part.relief_cost;
  missed_saving += part.missed_saving;
  excess_cost += part.excess_cost;
  unmodelled_gain += part.unmodelled_gain;
  burning_gain += part.burning_gain;
  peak_kw = std::max(peak_kw, part.peak_kw);
  error_kwh += part.error_kwh;
  voltage_excess = std::max(voltage_excess, part.voltage_excess);
  loading_excess = std::max(loading_excess, part.loading_excess);
  lacked_power_flow |= part.lacked_power_flow;
  if (part.breach.kva > breach.kva) breach = part.breach;
  for (const LimitPrice& price : part.limit_prices) add(price);
  add_to(earnings, part.earnings);
  add_to(addition_gain, part.addition_gain);
  add_to(move_cost, part.move_cost);
  add_to(move_turnover, part.move_turnover);
}

}  // namespace essplan::one_cost
