#pragma once

#include "arrays.hpp"
#include "grid/injections.hpp"

namespace essplan::bindings {

// An essplan.powerflow.flows.Injections, with the arrays that the view points into.
struct HeldInjections {
  Doubles p, q, storage_p, storage_q, fixed_q, volt_var_q, slack_pu;
  Injections view;

  HeldInjections(const py::handle& source, const Network& network)
      : p(source.attr("p_kw").cast<Doubles>()), q(source.attr("q_kvar").cast<Doubles>()) {
    view.prosumption = to_prosumption(p, q, source.attr("column_node").cast<Ints>(), network);
    if (const py::object storage = source.attr("storage"); !storage.is_none()) {
      storage_p = storage.attr("p_kw").cast<Doubles>();
      storage_q = storage.attr("q_kvar").cast<Doubles>();
      require_shape(storage_p, "the storage's p_kw", {p.shape(0), p.shape(1), any_length});
      view.storage = to_prosumption(storage_p, storage_q, storage.attr("column_node").cast<Ints>(), network);
    }
    if (const py::object unserved = source.attr("unserved"); !unserved.is_none()) add(unserved, network);
    if (const py::object inverters = source.attr("inverters"); !inverters.is_none()) {
      view.inverters.node = to_nodes(inverters.attr("node").cast<Ints>(), network);
      const std::vector<py::ssize_t> shape{p.shape(0), p.shape(1), std::ssize(view.inverters.node)};
      view.inverters.fixed_q = hold(fixed_q, inverters, "fixed_kvar", shape);
      view.inverters.volt_var_q = hold(volt_var_q, inverters, "volt_var_kvar", shape);
      const auto curve = inverters.attr("curve_pu").cast<Doubles>();
      require_shape(curve, "curve_pu", {4});
      std::copy_n(curve.data(), 4, view.inverters.curve.begin());
    }
    view.slack_pu = hold(slack_pu, source, "slack_pu", {p.shape(0), p.shape(1)});
  }

  // Null if the attribute is None.
  static const double* hold(Doubles& array, const py::handle& owner, const char* name,
                            const std::vector<py::ssize_t>& shape) {
    const py::object given = owner.attr(name);
    if (given.is_none()) return nullptr;
    array = given.cast<Doubles>();
    require_shape(array, name, shape);
    return array.data();
  }

  void add(const py::object& unserved, const Network& network) {
    const auto nodes = to_nodes(unserved.attr("node").cast<Ints>(), network);
    const Ints scenario = unserved.attr("scenario").cast<Ints>(), step = unserved.attr("step").cast<Ints>();
    const Doubles added_p = unserved.attr("p_kw").cast<Doubles>(),
                  added_q = unserved.attr("q_kvar").cast<Doubles>();
    for (const auto& column : std::vector<py::array>{scenario, step, added_p, added_q}) {
      require_shape(column, "a column of the unserved load", {std::ssize(nodes)});
    }
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      const auto snapshot = static_cast<std::size_t>(scenario.at(i) * p.shape(1) + step.at(i));
      view.adjustments.push_back({snapshot, nodes[i], added_p.at(i), added_q.at(i)});
    }
    std::ranges::stable_sort(view.adjustments, {}, &Adjustment::snapshot);
  }

  template <class T>
  py::object by_snapshot(std::vector<T>& values) const {
    return to_array(std::move(values), {p.shape(0), p.shape(1)});
  }

  py::object by_node(std::vector<double>& values, const Network& network) const {
    if (values.empty()) return py::none();
    return to_array(std::move(values), {p.shape(0), p.shape(1), network.size()});
  }
};

}  // namespace essplan::bindings
