#include <optional>

#include "injections.hpp"
#include "replay/planned_days.hpp"
#include "replay/simulator.hpp"

namespace essplan::bindings {
namespace {

Doubles field(const py::handle& source, const char* name, const std::vector<py::ssize_t>& shape) {
  const Doubles values = source.attr(name).cast<Doubles>();
  require_shape(values, name, shape);
  return values;
}

// From an essplan.validation.fleet.Fleet.
replay::Fleet to_fleet(const py::handle& source, const Network& network) {
  const auto nodes = to_nodes(source.attr("node").cast<Ints>(), network);
  const auto column = [&](const char* name) { return to_vector(field(source, name, {std::ssize(nodes)})); };
  const auto max_kw = column("max_kw"), min_kwh = column("min_kwh"), max_kwh = column("max_kwh"),
             initial_kwh = column("initial_kwh"), efficiency = column("efficiency"),
             wear = column("wear_per_kwh");
  replay::Fleet fleet{{}, source.attr("circular").cast<bool>()};
  for (std::size_t b = 0; b < nodes.size(); ++b) {
    fleet.batteries.push_back(
        {nodes[b], max_kw[b], min_kwh[b], max_kwh[b], initial_kwh[b], efficiency[b], wear[b]});
  }
  return fleet;
}

// From essplan.validation.taps.SteppedTap objects.
std::vector<replay::Regulator> to_regulators(const py::iterable& source, const Tree& tree) {
  std::vector<replay::Regulator> regulators;
  for (const py::handle tap : source) {
    const auto number = [&](const char* name) { return tap.attr(name).cast<double>(); };
    const auto& added = regulators.emplace_back(
        replay::Regulator{tap.attr("node").cast<int>(), number("set_point_pu"), number("band_pu"),
                          to_vector(field(tap, "ratios", {any_length}))});
    if (added.node < 1 || added.node >= tree.size() || !tree[added.node].tapped || added.ratios.empty()) {
      throw py::value_error("node " + std::to_string(added.node) + " has no tap with positions");
    }
  }
  return regulators;
}

// From an essplan.validation.policy.Terms.
replay::Terms to_terms(const py::handle& source, const Network& network) {
  const auto number = [&](const char* name) { return source.attr(name).cast<double>(); };
  const auto column = [&](const char* name) { return to_vector(field(source, name, {network.size()})); };
  const auto shedding = column("shedding"), curtailment = column("curtailment"),
             contract = column("contract"), contract_kw = column("contract_kw");
  replay::Terms terms{{},
                      number("highest_price"),
                      number("peak_kw"),
                      number("over_peak"),
                      source.attr("sheds_for_peak").cast<bool>()};
  for (int l = 0; l < network.size(); ++l) {
    terms.reliefs.push_back({shedding[l], curtailment[l], contract[l], contract_kw[l]});
  }
  return terms;
}

// From [..., shortfall, surplus or energy].
std::vector<replay::Prices> to_prices(const Doubles& given) {
  std::vector<replay::Prices> prices;
  for (const double* at = given.data(); at < given.data() + given.size(); at += 3) {
    prices.push_back({at[0], at[1], at[2]});
  }
  return prices;
}

// An essplan.validation.policy.DayAhead, with the arrays that the view points into.
struct HeldPolicy {
  Doubles usual_p, usual_q, energy_value;
  Ints table;
  std::vector<replay::Prices> prices;
  replay::Policy view;

  HeldPolicy(const py::handle& source, const Network& network, py::ssize_t days, py::ssize_t steps,
             py::ssize_t count)
      : usual_p(field(source, "usual_p_kw", {days, steps, count})),
        usual_q(field(source, "usual_q_kvar", {days, steps, count})),
        energy_value(field(source, "energy_value", {any_length, steps, count, replay::energy_cells})),
        table(source.attr("table").cast<Ints>()),
        prices(to_prices(field(source, "prices", {days, steps, 3}))),
        view{to_terms(source.attr("terms"), network),
             prices.data(),
             usual_p.data(),
             usual_q.data(),
             energy_value.data(),
             table.data(),
             source.attr("restoring_share").cast<double>(),
             source.attr("restores_evenly").cast<bool>()} {
    require_shape(table, "table", {days});
    for (const int row : to_vector(table)) {
      if (row < 0 || row >= energy_value.shape(0))
        throw py::value_error("a day has no table of energy values");
    }
  }
};

replay::Valuation make_valuation(const py::handle& grid, const py::handle& batteries, const py::handle& terms,
                                 const py::handle& planned, const Doubles& plan_kw,
                                 const Doubles& probability) {
  const Network network = to_network(grid);
  auto fleet = to_fleet(batteries, network);
  const HeldInjections held(planned, network);
  require_shape(plan_kw, "plan_kw", {held.p.shape(0), held.p.shape(1)});
  require_shape(probability, "probability", {held.p.shape(0)});
  if (held.view.storage.node.size() != fleet.batteries.size())
    throw py::value_error("a battery has no schedule");
  replay::Valuation valuation(std::move(fleet), to_terms(terms, network), to_vector(probability),
                              held.p.shape(1));
  without_gil([&] { ESSPLAN_DISPATCH(observe_days)(Tree(network), {held.view, plan_kw.data()}, valuation); });
  return valuation;
}

Doubles energy_values(const replay::Valuation& valuation, const Doubles& given, double refill_price,
                      double surcharge) {
  const py::ssize_t steps = valuation.steps(), count = valuation.batteries();
  require_shape(given, "prices", {steps, 3});
  const auto prices = to_prices(given);
  return to_array(without_gil([&] { return valuation.energy_values(prices, {refill_price, surcharge}); }),
                  {steps, count, replay::energy_cells});
}

// The arrays of an observation, in the order of essplan.model.control.Observation.
std::array<std::vector<double>*, 9> arrays_of(replay::Observation& seen) {
  return {&seen.plan_kw,    &seen.error_kw, &seen.past_error_kw, &seen.voltage_pu,  &seen.loading_percent,
          &seen.energy_kwh, &seen.min_p_kw, &seen.max_p_kw,      &seen.energy_price};
}

replay::OwnController in_python(const py::handle& own, py::ssize_t count) {
  const auto call = [own, count](replay::Observation& seen, double* p_kw, double* q_kvar) {
    const py::gil_scoped_acquire held_again;
    py::list arrays;
    for (const auto* values : arrays_of(seen)) {
      arrays.append(Doubles({py::ssize_t{seen.days}, std::ssize(*values) / seen.days}, values->data()));
    }
    const Doubles power = own(seen.first_day, seen.step, *arrays).cast<Doubles>();
    require_shape(power, "the controller's powers", {2, seen.days, count});
    std::copy_n(power.data(), power.size() / 2, p_kw);
    std::copy_n(power.data() + power.size() / 2, power.size() / 2, q_kvar);
  };
  return {call, true};
}

struct CompiledFailure : std::runtime_error {
  CompiledFailure() : std::runtime_error("the compiled controller failed") {}
};

// From an essplan.validation.compiled_controller.CompiledCall, which also says how it is called.
replay::OwnController compiled(const py::handle& own, const replay::Replay& given) {
  using Function = int (*)(const std::int64_t*, double* const*, int*, double*, double*);
  const auto function = reinterpret_cast<Function>(own.attr("address").cast<std::uintptr_t>());
  const Prosumption& days = given.days.drawn.prosumption;
  const Ints day_type = own.attr("day_type").cast<Ints>();
  require_shape(day_type, "day_type", {static_cast<py::ssize_t>(days.scenarios)});
  const auto call = [&, function, types = to_vector(day_type), node = std::vector<int>(),
                     max_kvar = std::vector<double>()](replay::Observation& seen, double* p_kw,
                                                       double* q_kvar) mutable {
    node.clear(), max_kvar.clear();
    for (const auto& battery : given.fleet.batteries)
      node.push_back(battery.node), max_kvar.push_back(battery.max_kw);
    const std::int64_t sizes[] = {
        types[seen.first_day], seen.step,       seen.days, static_cast<std::int64_t>(days.steps),
        given.tree.size(),     std::ssize(node)};
    std::array<double*, 10> arrays{};
    std::ranges::transform(arrays_of(seen), arrays.begin(), [](auto* values) { return values->data(); });
    arrays.back() = max_kvar.data();
    if (function(sizes, arrays.data(), node.data(), p_kw, q_kvar) != 1) throw CompiledFailure();
  };
  return {call, false};
}

py::dict run_days(const py::handle& grid, const py::handle& batteries, const py::handle& priced,
                  const py::handle& own, const py::handle& drawn, const Doubles& plan_kw, py::ssize_t length,
                  const Doubles& start_kwh, const py::iterable& taps, const Ints& start_position) {
  const Network network = to_network(grid);
  const auto fleet = to_fleet(batteries, network);
  const HeldInjections held(drawn, network);
  const py::ssize_t count = std::ssize(fleet.batteries), days = held.p.shape(0), steps = held.p.shape(1);
  const py::ssize_t nodes = network.size();
  if (length < 1) throw py::value_error("a sequence has no days");
  require_shape(plan_kw, "plan_kw", {days, steps});
  require_shape(start_kwh, "start_kwh", {(days + length - 1) / length, count});
  std::optional<HeldPolicy> policy;
  if (!priced.is_none()) policy.emplace(priced, network, days, steps, count);
  const Tree tree(network);
  const auto regulators = to_regulators(taps, tree);
  require_shape(start_position, "start_position", {start_kwh.shape(0), std::ssize(regulators)});
  for (py::ssize_t at = 0; at < start_position.size(); ++at) {
    if (start_position.data()[at] >= std::ssize(regulators[at % regulators.size()].ratios)) {
      throw py::value_error("a tap starts past its last position");
    }
  }
  const auto is_bus = to_vector(grid.attr("is_bus").cast<Ints>());
  const replay::Days with_plans{held.view, plan_kw.data()};
  replay::OwnController controller;
  const replay::Replay given{tree,
                             is_bus,
                             fleet,
                             regulators,
                             policy ? &policy->view : nullptr,
                             controller,
                             with_plans,
                             static_cast<std::size_t>(length),
                             start_kwh.data(),
                             start_position.data()};
  if (!own.is_none()) controller = py::hasattr(own, "address") ? compiled(own, given) : in_python(own, count);
  replay::Trace trace;
  without_gil([&] { ESSPLAN_DISPATCH(simulate)(given, trace); });

  py::dict out;
  out["plan_kw"] = held.by_snapshot(trace.plan_kw);
  out["connection_kw"] = held.by_snapshot(trace.connection_kw);
  out["losses_kw"] = held.by_snapshot(trace.losses_kw);
  out["p_kw"] = to_array(std::move(trace.p_kw), {days, steps, count});
  out["q_kvar"] = to_array(std::move(trace.q_kvar), {days, steps, count});
  out["energy_kwh"] = to_array(std::move(trace.energy_kwh), {days, steps + 1, count});
  std::vector<double> relief;
  for (const auto& [snapshot, node, p, q] : trace.relief) {
    relief.insert(relief.end(), {static_cast<double>(snapshot), static_cast<double>(node), p, q});
  }
  out["relief"] = to_array(std::move(relief), {std::ssize(trace.relief), 4});
  out["extremes"] = to_array(std::move(trace.extremes), {days, 3});
  out["held_by_limits"] = to_array(std::move(trace.held_by_limits));
  out["broken_steps"] = to_array(std::move(trace.broken_steps), {days, 3, nodes});
  out["excess"] = to_array(std::move(trace.excess), {3, nodes});
  out["tap_operations"] = to_array(std::move(trace.tap_operations), {days, std::ssize(regulators)});
  out["tap_position"] = to_array(std::move(trace.tap_position), {days, std::ssize(regulators)});
  out["collapse"] = py::make_tuple(trace.collapsed_day, trace.collapsed_step);
  return out;
}

}  // namespace

void bind_replay(py::module_ module) {
  py::class_<replay::Valuation>(module, "Valuation")
      .def(py::init(&make_valuation))
      .def("energy_values", &energy_values);
  py::register_exception<CompiledFailure>(module, "CompiledFailure");
  module.attr("ENERGY_CELLS") = replay::energy_cells;
  module.def("run_days", &run_days);
}

}  // namespace essplan::bindings
