#include "replay/valuation.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

namespace essplan::replay {
namespace {

// Of the highest price. A kWh past a limit that nothing may relieve must cost more than any that is cut.
constexpr double unrelieved_price = 100;
// Of a battery's range. The linear grid misses the plan's own day by less, and that must not set a price.
constexpr double end_tolerance = 5e-3;
// Of the highest price. Where two ways cost the same, the day ends at the initial energy.
constexpr double end_tie_break = 1e-6;

template <class Pieces>
void insert(Pieces& pieces, double slope, double kwh) {
  const auto place = std::ranges::find_if(pieces, [&](const auto& piece) { return piece.slope >= slope; });
  if (place != pieces.end() && place->slope == slope) {
    place->kwh += kwh;
  } else {
    pieces.insert(place, {slope, kwh});
  }
}

template <class Pieces>
void trim(Pieces& pieces, double front_kwh, double back_kwh) {
  const auto take = [](auto piece, auto end, double kwh) {
    for (; piece != end && kwh > 0; ++piece) {
      const double taken = std::min(kwh, piece->kwh);
      piece->kwh -= taken;
      kwh -= taken;
    }
  };
  take(pieces.begin(), pieces.end(), front_kwh);
  take(pieces.rbegin(), pieces.rend(), back_kwh);
  std::erase_if(pieces, [](const auto& piece) { return piece.kwh <= 0; });
}

// The slope at `kwh` from the function's left end. It is infinite outside.
template <class Pieces>
double slope_at(const Pieces& pieces, double kwh) {
  if (kwh < 0) return -unlimited;
  for (const auto& piece : pieces) {
    if ((kwh -= piece.kwh) < 0) return piece.slope;
  }
  return unlimited;
}

// Adds to each cell by how much the mean worth in it differs from that in the cell before.
template <class Pieces>
void add_changes(const Pieces& to_go, const Cells& cells, double kwh, double weight, double* change) {
  double position = 0.0, slope = 0.0;
  for (const auto& piece : to_go) {
    const int cell = std::min(static_cast<int>(position), energy_cells - 1);
    const double jump = weight * (slope - piece.slope), late = position - cell;
    change[cell] += jump * (1 - late);
    if (cell + 1 < energy_cells) change[cell + 1] += jump * late;
    position = cells.position(kwh += piece.kwh), slope = piece.slope;
  }
}

struct Binding {
  Tangent limit;
  double headroom_kw, effect;
};

// Of the limits that the battery meets as its power rises (sign 1) or falls (-1), the one that cuts most.
std::optional<Binding> binding_limit(double sign, int node, double reach_kw, const LinearGrid& grid,
                                     const GridState& state) {
  std::optional<Binding> worst;
  double most_cut = 0.0;
  const auto offer = [&](const Binding& one, double cut_per_kw) {
    const double cut = cut_per_kw * (reach_kw - one.headroom_kw);
    if (cut > most_cut) most_cut = cut, worst = one;
  };
  for (int l = node; l > 0; l = grid.tree[l].parent) {
    for (const auto end : {Tangent::top, Tangent::bottom}) {
      const auto [p, q] = end == Tangent::top ? state.nodes[l].top : state.nodes[l].bottom;
      const double rating = grid.rating_kva(end, l, state);
      offer({{end, l, {sign, 0}}, std::sqrt(std::max(rating * rating - q * q, 0.0)) - sign * p, 1.0}, 1.0);
    }
  }
  for (int l = 1; l < grid.tree.size(); ++l) {
    const Tangent limit{sign > 0 ? Tangent::undervoltage : Tangent::overvoltage, l};
    const double excess = grid.excess(limit, state);
    if (excess + reach_kw <= 0) continue;  // No effect is above 1.
    const double effect = sign * grid.effect(limit, node).p;
    if (effect <= 0) continue;
    offer({limit, -excess / effect, effect}, effect / std::max(sign * grid.effect(limit, l).p, effect));
  }
  return worst;
}

}  // namespace

Valuation::Valuation(Fleet fleet, Terms terms, std::vector<double> probability, std::size_t steps)
    : fleet_(std::move(fleet)),
      terms_(std::move(terms)),
      probability_(std::move(probability)),
      steps_(steps),
      hours_(24.0 / static_cast<double>(steps)),
      known_(batteries() * probability_.size() * steps) {}

void Valuation::observe(std::size_t day, std::size_t step, const LinearGrid& grid, const GridState& state,
                        std::span<const Power> loads, double plan_kw, const double* battery_kw) {
  double fleet_kw = 0.0, shedding = unlimited, curtailment = unlimited;
  for (const Battery& battery : fleet_.batteries) fleet_kw += battery.max_kw;
  for (std::size_t l = 0; l < loads.size(); ++l) {
    if (loads[l].p > 0) shedding = std::min(shedding, terms_.reliefs[l].shedding);
    if (loads[l].p < 0) curtailment = std::min(curtailment, terms_.reliefs[l].curtailment);
  }
  for (std::size_t b = 0; b < batteries(); ++b) {
    const Battery& battery = fleet_.batteries[b];
    if (battery.max_kw <= 0) continue;
    const double share = battery.max_kw / fleet_kw;  // of a miss of the plan, or of the peak
    known_[(b * probability_.size() + day) * steps_ + step] = {
        .is_known = true,
        .on_plan_kw = battery_kw[b] + share * (plan_kw - state.connection_kw),
        .at_peak_kw = battery_kw[b] + share * (terms_.peak_kw - state.connection_kw),
        .shedding = shedding,
        .curtailment = curtailment,
        .rising = merit_order(1, battery, battery_kw[b], grid, state, loads),
        .falling = merit_order(-1, battery, battery_kw[b], grid, state, loads)};
  }
}

std::vector<Valuation::Relieved> Valuation::merit_order(double sign, const Battery& battery,
                                                        double battery_kw, const LinearGrid& grid,
                                                        const GridState& state,
                                                        std::span<const Power> loads) const {
  const auto binding = binding_limit(sign, battery.node, battery.max_kw - sign * battery_kw, grid, state);
  if (!binding) return {};
  const double dearest = unrelieved_price * terms_.highest_price;
  std::vector<Relieved> offers{{unlimited, 0.0, dearest}};  // `kw` is how far each reaches.
  for (int l = 1; l < grid.tree.size(); ++l) {
    const double kw = sign * loads[l].p;
    if (kw <= 0) continue;
    const Power effect = grid.effect(binding->limit, l);
    const double help = sign > 0 ? effect.p + effect.q * loads[l].q / kw : -effect.p;
    if (help <= 0) continue;
    const NodeRelief& relief = terms_.reliefs[l];
    const double cut = binding->effect / help, contracted = sign > 0 ? std::min(relief.contract_kw, kw) : 0.0;
    if (contracted > 0) offers.push_back({contracted / cut, cut, relief.contract * cut});
    offers.push_back({(kw - contracted) / cut, cut, (sign > 0 ? relief.shedding : relief.curtailment) * cut});
  }
  std::ranges::stable_sort(offers, {}, &Relieved::price);
  std::vector<Relieved> order;
  double from = sign * battery_kw + binding->headroom_kw;
  for (const Relieved& offer : offers) {
    if (from >= battery.max_kw) break;
    if (from + offer.kw > -battery.max_kw && (order.empty() || offer.price > order.back().price)) {
      order.push_back({sign * from, offer.cut, offer.price});
    }
    from += offer.kw;
  }
  return order;
}

// Merges in the step's cost, as a function of `sign` times the energy that it stores.
void Valuation::add_cost(const Battery& battery, const Step& step, const Prices& prices, double sign,
                         Pieces& cost) const {
  const double shortfall = std::min(prices.shortfall, step.shedding);
  const double over_peak = std::min(terms_.over_peak, step.shedding);
  const double surplus = std::min(prices.surplus, step.curtailment);
  for (double from = -battery.max_kw; from < battery.max_kw;) {
    double to = battery.max_kw;
    const auto is_past = [&](double kink) {
      if (kink > from) to = std::min(to, kink);
      return kink <= from;
    };
    Relieved shed{}, curtailed{};
    for (const Relieved& one : step.rising) shed = is_past(one.kw) ? one : shed;
    for (const Relieved& one : step.falling) curtailed = is_past(one.kw) ? curtailed : one;
    const bool charges = is_past(0.0);
    const double import_price =
        (is_past(step.on_plan_kw) ? shortfall : -surplus) + (is_past(step.at_peak_kw) ? over_peak : 0.0);
    // What is cut leaves the import as it was.
    const double price = prices.energy - (charges ? 0.0 : battery.wear) + shed.price - curtailed.price +
                         std::max(1 - shed.cut - curtailed.cut, 0.0) * import_price;
    const double stored_per_kwh = charges ? battery.efficiency : 1 / battery.efficiency;
    insert(cost, sign * price / stored_per_kwh, (to - from) * hours_ * stored_per_kwh);
    from = to;
  }
}

// In the plan the mean day ends where it began, and some worth of a kWh at midnight brings that about. This
// is the one nearest to `refill_price`. The plan's offset can move, so a miss of the plan has no part in it.
double Valuation::balancing_worth(std::size_t b, std::span<const Prices> prices, double refill_price) const {
  const Battery& battery = fleet_.batteries[b];
  const double most_stored = hours_ * battery.stored_kw(battery.max_kw);
  const double most_taken = -hours_ * battery.stored_kw(-battery.max_kw);
  const Step* known = &known_[b * probability_.size() * steps_];
  Pieces so_far, mean_day;  // what it costs to arrive at each energy
  double mean_lowest_kwh = 0.0;
  for (const double probability : probability_) {
    double lowest = battery.initial_kwh, highest = lowest;
    so_far.clear();
    for (std::size_t step = 0; step < steps_; ++step, ++known) {
      if (!known->is_known) continue;
      add_cost(battery, *known, {0.0, 0.0, prices[step].energy}, 1, so_far);
      trim(so_far, battery.min_kwh - (lowest - most_taken), highest + most_stored - battery.max_kwh);
      lowest = std::max(lowest - most_taken, battery.min_kwh);
      highest = std::min(highest + most_stored, battery.max_kwh);
    }
    mean_lowest_kwh += probability * lowest;
    for (const Piece& piece : so_far) mean_day.push_back({piece.slope, probability * piece.kwh});
  }
  std::ranges::stable_sort(mean_day, {}, &Piece::slope);
  const double initial = battery.initial_kwh - mean_lowest_kwh;
  const double slack = end_tolerance * (battery.max_kwh - battery.min_kwh);
  return std::clamp(refill_price, slope_at(mean_day, initial - slack), slope_at(mean_day, initial + slack));
}

std::vector<double> Valuation::energy_values(std::span<const Prices> prices, const Midnight& midnight) const {
  std::vector<double> values(steps_ * batteries() * energy_cells);
  Pieces to_go;  // what the rest of the day costs from each energy
  for (std::size_t b = 0; b < batteries(); ++b) {
    const Battery& battery = fleet_.batteries[b];
    if (battery.max_kwh <= battery.min_kwh || battery.max_kw <= 0) continue;
    // At midnight a missing kWh costs its refill and a spare one brings its sale, unless the plan's own
    // worth is less kind. So it never pays to shift the energy at midnight away from the plan's.
    // A negative worth may be off by the round trip, as the pieces let a battery burn energy.
    const double balancing = balancing_worth(b, prices, midnight.refill_price);
    const double burning = balancing < 0 ? battery.efficiency * battery.efficiency : 1.0;
    const auto [spare, missing] =
        std::minmax({balancing * burning, balancing / burning, midnight.refill_price / battery.efficiency,
                     (midnight.refill_price - battery.wear) * battery.efficiency});
    const double pull = end_tie_break * terms_.highest_price + midnight.surcharge / battery.efficiency;
    const Cells cells(battery);
    const auto table = [&](std::size_t step) { return &values[(step * batteries() + b) * energy_cells]; };
    for (std::size_t day = 0; day < probability_.size(); ++day) {
      to_go = {{-missing - pull, battery.initial_kwh - battery.min_kwh},
               {-spare + pull, battery.max_kwh - battery.initial_kwh}};
      trim(to_go, 0, 0);
      for (std::size_t step = steps_; step-- > 0;) {
        add_changes(to_go, cells, battery.min_kwh, probability_[day], table(step));
        const Step& known = known_[(b * probability_.size() + day) * steps_ + step];
        if (!known.is_known) continue;
        add_cost(battery, known, prices[step], -1, to_go);
        trim(to_go, hours_ * battery.stored_kw(battery.max_kw), -hours_ * battery.stored_kw(-battery.max_kw));
      }
    }
    for (std::size_t step = 0; step < steps_; ++step) {
      std::partial_sum(table(step), table(step) + energy_cells, table(step));
    }
  }
  return values;
}

}  // namespace essplan::replay
