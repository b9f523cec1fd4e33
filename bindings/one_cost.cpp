#include <pybind11/functional.h>
#include <pybind11/stl.h>

#include "arrays.hpp"
#include "injections.hpp"
#include "one_cost/solver.hpp"

namespace essplan::bindings {
namespace {

using one_cost::AcCheck, one_cost::Case, one_cost::CaseData, one_cost::Directions, one_cost::Fleet,
    one_cost::Linearisation, one_cost::Schedule, one_cost::SharedVariables, one_cost::SolveOutcome,
    one_cost::SolveRequest, one_cost::Solver;

template <class T>
std::vector<T> field(const py::handle& source, const char* name) {
  return to_vector(source.attr(name).cast<Array<T>>());
}

double number(const py::handle& source, const char* name) { return source.attr(name).cast<double>(); }
int place(const py::handle& source, const char* name) { return source.attr(name).cast<int>(); }

// An essplan.problem.case.Case, with the arrays that the view points into.
struct HeldCase {
  Network network;
  HeldInjections held;
  std::unique_ptr<Case> data;

  HeldCase(const py::handle& source, const Doubles& hours)
      : network(to_network(source.attr("network"))), held(source.attr("prosumption"), network) {
    const py::object prices = source.attr("prices"), reliefs = prices.attr("reliefs");
    data = std::make_unique<Case>(CaseData{.network = network,
                                           .prosumption = held.view,
                                           .day_type = field<int>(source, "day_type"),
                                           .hours = to_vector(hours),
                                           .base_plan = field<double>(source, "base_plan_kw"),
                                           .offset_block = field<int>(source, "offset_block"),
                                           .imbalance_price = field<double>(prices, "imbalance"),
                                           .surplus_price = field<double>(prices, "surplus"),
                                           .energy_price = field<double>(prices, "energy"),
                                           .load_price = field<double>(reliefs, "load_price"),
                                           .export_price = field<double>(reliefs, "export_price"),
                                           .loss_price = number(prices, "losses"),
                                           .dearest_relief = number(source, "dearest_relief"),
                                           .weight = number(source, "weight"),
                                           .largest_kw = number(source, "largest_kw"),
                                           .usual_kw = number(source, "usual_kw")});
  }
};

// The compiled case, an essplan.planning.one_cost.sizing.Fleet, and the import down to which to shed.
Fleet to_fleet(const py::tuple& entry) {
  const py::object source = entry[1];
  Fleet fleet{entry[0].cast<const HeldCase&>().data.get(),
              {},
              {},
              place(source, "peak"),
              place(source, "error"),
              entry[2].cast<double>()};
  for (const py::handle sized : source.attr("batteries")) {
    const py::object device = sized.attr("device");
    // An interior point needs some room in a battery that starts full or empty.
    const auto room = [&](const char* name) { return std::max(number(device, name), 1e-6); };
    fleet.batteries.push_back({place(device, "node"), number(device, "one_way"), room("charge_room"),
                               room("discharge_room"), number(device, "wear_price"), place(sized, "power"),
                               place(sized, "energy")});
  }
  for (const py::handle sized : source.attr("contracts")) {
    fleet.contracts.push_back(
        {place(sized.attr("offer"), "node"), number(sized.attr("offer"), "price"), place(sized, "size")});
  }
  return fleet;
}

std::unique_ptr<Solver> make_solver(const py::tuple& entries, const py::handle& source, int workers,
                                    const Solver* similar) {
  std::vector<Fleet> fleets;
  for (const py::handle entry : entries) fleets.push_back(to_fleet(entry.cast<py::tuple>()));
  SharedVariables shared{field<double>(source, "cost"),    field<double>(source, "start"),
                         field<double>(source, "highest"), field<int>(source, "is_fixed"),
                         field<double>(source, "rows"),    field<double>(source, "limits")};
  return without_gil(
      [&] { return std::make_unique<Solver>(std::move(fleets), std::move(shared), workers, similar); });
}

std::vector<AcCheck> linearise(Solver& solver, double damping, const Ints& candidates) {
  const Linearisation request{damping, to_vector(candidates)};
  return without_gil([&] { return solver.linearise(request); });
}

py::tuple solve(Solver& solver, double tolerance, double least_scale, double cutoff, double kept,
                std::function<void()> checkpoint) {
  const SolveRequest request{tolerance, least_scale, cutoff, kept, std::move(checkpoint)};
  const SolveOutcome outcome = without_gil([&] { return solver.solve(request); });
  constexpr std::array names{"optimal", "above_cutoff", "stalled"};
  return py::make_tuple(names[outcome.status], outcome.objective, outcome.bound, outcome.iterations);
}

py::tuple schedule(const Solver& solver, int index) {
  Schedule found = solver.schedule(index);
  std::vector<int> snapshot, node;
  std::vector<double> p, q;
  for (const Adjustment& relief : found.reliefs) {
    snapshot.push_back(static_cast<int>(relief.snapshot));
    node.push_back(relief.node);
    p.push_back(relief.p);
    q.push_back(relief.q);
  }
  return py::make_tuple(to_array(std::move(found.p)), to_array(std::move(found.q)),
                        to_array(solver.offsets(index)), to_array(std::move(found.import)),
                        to_array(std::move(snapshot)), to_array(std::move(node)), to_array(std::move(p)),
                        to_array(std::move(q)));
}

py::list limit_prices(const AcCheck& found) {
  py::list rows;
  for (const auto& price : found.limit_prices) {
    rows.append(py::make_tuple(price.snapshot, static_cast<int>(price.id.kind), price.id.node, price.total));
  }
  return rows;
}

}  // namespace

void bind_one_cost(py::module_ module) {
  py::class_<HeldCase>(module, "Case").def(py::init<const py::handle&, const Doubles&>());
  py::enum_<Directions>(module, "Directions")
      .value("FREE", Directions::free)
      .value("FOLLOW", Directions::follow)
      .value("TURN_EVEN", Directions::turn_even)
      .value("TURN_ODD", Directions::turn_odd)
      .value("SHAKE", Directions::shake);
  py::class_<AcCheck>(module, "AcCheck")
      .def_readonly("cost", &AcCheck::cost)
      .def_readonly("relief_cost", &AcCheck::relief_cost)
      .def_readonly("missed_saving", &AcCheck::missed_saving)
      .def_readonly("excess_cost", &AcCheck::excess_cost)
      .def_readonly("unmodelled_gain", &AcCheck::unmodelled_gain)
      .def_readonly("burning_gain", &AcCheck::burning_gain)
      .def_readonly("peak_kw", &AcCheck::peak_kw)
      .def_readonly("error_kwh", &AcCheck::error_kwh)
      .def_readonly("voltage_excess", &AcCheck::voltage_excess)
      .def_readonly("loading_excess", &AcCheck::loading_excess)
      .def_readonly("lacked_power_flow", &AcCheck::lacked_power_flow)
      .def_readonly("earnings", &AcCheck::earnings)
      .def_readonly("addition_gain", &AcCheck::addition_gain)
      .def_readonly("move_cost", &AcCheck::move_cost)
      .def_readonly("move_turnover", &AcCheck::move_turnover)
      .def_property_readonly("limit_prices", &limit_prices)
      .def_property_readonly("breach", [](const AcCheck& found) {
        const auto& [kva, snapshot, limit] = found.breach;
        return py::make_tuple(kva, snapshot, static_cast<int>(limit.kind), limit.node);
      });
  py::class_<Solver>(module, "Solver")
      .def(py::init(&make_solver), py::keep_alive<1, 2>())
      .def("linearise", &linearise)
      .def("choose_directions", &Solver::choose_directions, py::call_guard<py::gil_scoped_release>())
      .def("solve", &solve)
      .def("shared_values", [](const Solver& solver) { return to_array(solver.shared_values()); })
      .def("schedule", &schedule);
}

}  // namespace essplan::bindings
