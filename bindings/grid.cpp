#include "arrays.hpp"
#include "grid/branch_flow.hpp"
#include "grid/power_flow.hpp"
#include "grid/true_limits.hpp"
#include "injections.hpp"

namespace essplan::bindings {
namespace {

py::tuple run_power_flow(const py::handle& grid, const py::handle& injections, bool voltages, int workers) {
  const Network network = to_network(grid);
  const HeldInjections held(injections, network);
  auto out = without_gil([&] { return power_flow(network, held.view, voltages, workers); });
  return py::make_tuple(held.by_snapshot(out.connection_p), held.by_snapshot(out.connection_q),
                        held.by_snapshot(out.losses), held.by_snapshot(out.shunt_draw),
                        to_array(std::move(out.min_v)), to_array(std::move(out.max_v)),
                        to_array(std::move(out.max_loading)), held.by_node(out.v, network));
}

py::tuple run_branch_flow(const py::handle& grid, const py::handle& injections, bool bounds, int workers) {
  const Network network = to_network(grid);
  const HeldInjections held(injections, network);
  auto out = without_gil([&] { return branch_flow(network, held.view, bounds, workers); });
  return py::make_tuple(held.by_node(out.v, network), held.by_node(out.v_bound, network),
                        held.by_node(out.loading, network), held.by_node(out.loading_bound, network));
}

py::tuple run_lossless(const py::handle& grid, const py::handle& injections, int workers) {
  const Network network = to_network(grid);
  const HeldInjections held(injections, network);
  auto out = without_gil([&] { return lossless_voltage_excess(network, held.view, workers); });
  return py::make_tuple(held.by_snapshot(out.under), held.by_snapshot(out.over),
                        held.by_snapshot(out.under_node), held.by_snapshot(out.over_node));
}

py::tuple run_limit_excess(const py::handle& grid, const py::handle& injections, int workers) {
  const Network network = to_network(grid);
  const HeldInjections held(injections, network);
  auto out = without_gil([&] { return limit_excess(network, held.view, workers); });
  const py::ssize_t count = std::ssize(out.losses);
  return py::make_tuple(to_array(std::move(out.excess), {count, limit_kinds, network.size()}),
                        to_array(std::move(out.losses)));
}

py::tuple run_limit_slopes(const py::handle& grid, const py::handle& injections, const Ints& snapshot,
                           const Ints& node, const Ints& kind) {
  const Network network = to_network(grid);
  const HeldInjections held(injections, network);
  const auto nodes = to_nodes(node, network);
  require_shape(snapshot, "snapshot", {node.size()});
  require_shape(kind, "kind", {node.size()});
  std::vector<LimitAt> limits;
  for (py::ssize_t row = 0; row < node.size(); ++row) {
    const auto at = static_cast<std::size_t>(snapshot.at(row));
    if (at >= held.view.snapshots() || nodes[row] == 0 || kind.at(row) < 0 || kind.at(row) >= limit_kinds) {
      throw py::value_error("snapshot " + std::to_string(snapshot.at(row)) + " has no limit of kind " +
                            std::to_string(kind.at(row)) + " at node " + std::to_string(nodes[row]));
    }
    limits.push_back({at, nodes[row], static_cast<LimitKind>(kind.at(row))});
  }
  auto out = without_gil([&] { return limit_slopes(network, held.view, limits); });
  return py::make_tuple(to_array(std::move(out.by_p), {node.size(), network.size()}),
                        to_array(std::move(out.by_q), {node.size(), network.size()}));
}

}  // namespace

void bind_grid(py::module_ module) {
  module.def("power_flow", &run_power_flow);
  module.def("branch_flow", &run_branch_flow);
  module.def("lossless_voltage_excess", &run_lossless);
  module.def("limit_excess", &run_limit_excess);
  module.def("limit_slopes", &run_limit_slopes);
}

}  // namespace essplan::bindings
