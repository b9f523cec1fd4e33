#include "replay/bids.hpp"

#include <algorithm>
#include <cmath>

namespace essplan::replay {
namespace {

// Where a bid ties with the imbalance price, the plan is followed.
constexpr double tie_break = 1e-9;

// The power that would fill the battery in one step, or empty it.
double room_kw(const Battery& battery, bool charging, double energy_kwh, double hours) {
  const double kwh = charging ? (battery.max_kwh - energy_kwh) / battery.efficiency
                              : (energy_kwh - battery.min_kwh) * battery.efficiency;
  return std::max(kwh / hours, 0.0);
}

}  // namespace

double reach_kw(const Battery& battery, bool charging, double energy_kwh, double hours) {
  return std::min(room_kw(battery, charging, energy_kwh, hours), battery.max_kw);
}

void Bids::set_priced(const Fleet& fleet, const double* energy_value, double energy_price,
                      std::span<const double> energy_kwh, double hours) {
  const int count = static_cast<int>(fleet.batteries.size());
  least_kw.resize(count);
  list.clear();
  for (int b = 0; b < count; ++b) {
    const Battery& battery = fleet.batteries[b];
    const double* value = energy_value + b * energy_cells;
    least_kw[b] = -reach_kw(battery, false, energy_kwh[b], hours);
    if (battery.max_kwh <= battery.min_kwh) continue;
    const Cells cells(battery);
    const auto cell_after = [&](double p) {
      return std::clamp(cells.position(energy_kwh[b] + hours * battery.stored_kw(p)), 0.0,
                        double{energy_cells});
    };
    double price = -unlimited;
    const auto offer = [&](double from, double to, double stored_per_kwh, double base_price) {
      const double kw_per_cell = cells.kwh / (hours * stored_per_kwh);
      for (int cell = static_cast<int>(from); cell < to; ++cell) {
        // Prices never fall, or the battery would charge and discharge at once.
        price = std::max(price, base_price - stored_per_kwh * value[cell]);
        list.push_back({price, kw_per_cell * (std::min(to, cell + 1.0) - std::max(from, cell + 0.0)), b});
      }
    };
    const double now = cell_after(0.0);
    offer(cell_after(least_kw[b]), now, 1 / battery.efficiency, energy_price - battery.wear);
    offer(now, cell_after(reach_kw(battery, true, energy_kwh[b], hours)), battery.efficiency, energy_price);
  }
  if (count > 1) {
    std::ranges::sort(list, [](const Bid& a, const Bid& b) {
      return a.price != b.price ? a.price < b.price : a.battery < b.battery;
    });
  }
}

void Bids::set_around(const Fleet& fleet, std::span<const Power> power, double price,
                      std::span<const double> energy_kwh, double hours) {
  const int count = static_cast<int>(power.size());
  least_kw.resize(count);
  list.resize(2 * count);
  for (int b = 0; b < count; ++b) {
    least_kw[b] = -reach_kw(fleet.batteries[b], false, energy_kwh[b], hours);
    const double most_kw = reach_kw(fleet.batteries[b], true, energy_kwh[b], hours);
    list[b] = {-price, std::max(power[b].p - least_kw[b], 0.0), b};
    list[count + b] = {price, std::max(most_kw - power[b].p, 0.0), b};
  }
}

void Bids::set_fixed(std::span<const Power> power) {
  least_kw.clear();
  list.clear();
  for (const Power& given : power) least_kw.push_back(given.p);
}

void Bids::accept(double due_kw, const Prices& prices, std::span<Power> power) const {
  for (std::size_t b = 0; b < power.size(); ++b) due_kw -= power[b].p = least_kw[b];
  for (const Bid& bid : list) {
    const bool despite_plan = bid.price < -prices.shortfall - tie_break;
    if (bid.price > prices.surplus + tie_break || (due_kw <= 0 && !despite_plan)) break;
    const double kw = despite_plan ? bid.kw : std::min(bid.kw, due_kw);
    power[bid.battery].p += kw;
    due_kw -= kw;
  }
}

// Raises one level, the share of its room that each battery uses, until those not at their rating cope.
void share(const Fleet& fleet, double due_kw, std::span<const double> energy_kwh, double hours,
           std::span<Power> power) {
  const std::size_t count = power.size();
  for (std::size_t b = 0; b < count; ++b) {
    power[b].p = room_kw(fleet.batteries[b], due_kw > 0, energy_kwh[b], hours);
  }
  double level = 0.0;
  for (std::size_t pass = 0; pass < count; ++pass) {
    double left = std::abs(due_kw), free_room = 0.0;
    for (std::size_t b = 0; b < count; ++b) {
      const double max_kw = fleet.batteries[b].max_kw;
      if (level * power[b].p >= max_kw) {
        left -= max_kw;
      } else {
        free_room += power[b].p;
      }
    }
    if (free_room > 0) level = std::min(left / free_room, 1.0);
  }
  for (std::size_t b = 0; b < count; ++b) {
    power[b].p = (due_kw > 0 ? 1 : -1) * std::min(level * power[b].p, fleet.batteries[b].max_kw);
  }
}

}  // namespace essplan::replay
