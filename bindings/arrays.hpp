// NumPy arrays in and out, with their shapes checked.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <string>
#include <vector>

#include "grid/network.hpp"
#include "grid/prosumption.hpp"

namespace essplan::bindings {

namespace py = pybind11;

// An argument that already has this type and layout is not copied.
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Doubles = Array<double>;
using Ints = Array<int>;

constexpr py::ssize_t any_length = -1;

inline void require_shape(const py::array& array, const char* name, const std::vector<py::ssize_t>& shape) {
  const std::vector<py::ssize_t> found(array.shape(), array.shape() + array.ndim());
  const auto fits = [](py::ssize_t wanted, py::ssize_t got) { return wanted == any_length || wanted == got; };
  if (std::ranges::equal(shape, found, fits)) return;
  const auto text = [](const std::vector<py::ssize_t>& lengths) {
    std::string out;
    for (const auto length : lengths) {
      out += (out.empty() ? "" : ", ") + (length == any_length ? "any" : std::to_string(length));
    }
    return "(" + out + ")";
  };
  throw py::value_error(std::string(name) + " has shape " + text(found) + ", not " + text(shape));
}

template <class Work>
auto without_gil(const Work& work) {
  const py::gil_scoped_release released;
  return work();
}

template <class T>
std::vector<T> to_vector(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

// Hands a vector's memory to NumPy.
template <class T>
Array<T> to_array(std::vector<T>&& values, std::vector<py::ssize_t> shape = {}) {
  if (shape.empty()) shape = {static_cast<py::ssize_t>(values.size())};
  auto* owned = new std::vector<T>(std::move(values));
  const py::capsule owner(owned, [](void* held) { delete static_cast<std::vector<T>*>(held); });
  return Array<T>(shape, owned->data(), owner);
}

inline std::vector<int> to_nodes(const Ints& nodes, const Network& network) {
  require_shape(nodes, "nodes", {any_length});
  auto result = to_vector(nodes);
  for (const int node : result) {
    if (node < 0 || node >= network.size()) {
      throw py::value_error("node " + std::to_string(node) + " is not among " +
                            std::to_string(network.size()));
    }
  }
  return result;
}

inline std::vector<Tap> to_taps(const py::handle& source, const Network& network) {
  const auto field = [&](const char* name) {
    auto values = source.attr(name).cast<Doubles>();
    require_shape(values, name, {network.size()});
    return values;
  };
  const Doubles side = field("tap_side"), low = field("ratio_min"), high = field("ratio_max");
  const Doubles set_point = field("set_point_pu"), scale = field("voltage_scale");
  std::vector<Tap> taps;
  for (int l = 1; l < network.size(); ++l) {
    if (low.at(l) == 1.0 && high.at(l) == 1.0) continue;
    const double aim = low.at(l) == high.at(l) ? 1.0 : set_point.at(l) / scale.at(l);
    const auto where = side.at(l) == 0 ? Tap::top : side.at(l) == 1 ? Tap::bottom : Tap::after_line;
    taps.push_back({l, where, low.at(l), high.at(l), aim * aim});
  }
  return taps;
}

// From an essplan.model.network.Network. The voltage limits are those that the dead bands leave.
inline Network to_network(const py::handle& source) {
  const auto field = [&](const char* name) { return to_vector(source.attr(name).cast<Doubles>()); };
  const auto limits = source.attr("kept_limits").cast<py::tuple>();
  Network network{.parent = to_vector(source.attr("parent").cast<Ints>()),
                  .r = field("r"),
                  .x = field("x"),
                  .g_top = field("g_top"),
                  .b_top = field("b_top"),
                  .g_bottom = field("g_bottom"),
                  .b_bottom = field("b_bottom"),
                  .g_shunt = field("g_shunt"),
                  .b_shunt = field("b_shunt"),
                  .rating_top = field("rating_top"),
                  .rating_bottom = field("rating_bottom"),
                  .v_min = to_vector(limits[0].cast<Doubles>()),
                  .v_max = to_vector(limits[1].cast<Doubles>()),
                  .v_slack = source.attr("v_slack").cast<double>(),
                  .busless = to_vector(source.attr("busless").cast<Ints>()),
                  .connection = source.attr("connection").cast<int>(),
                  .voltage_scale = field("voltage_scale")};
  if (source.attr("has_controls").cast<bool>()) {
    network.taps = to_taps(source, network);
    network.back_rating_share = field("back_rating_share");
  }
  network.check();
  return network;
}

// The arrays must outlive the view.
inline Prosumption to_prosumption(const Doubles& p, const Doubles& q, const Ints& nodes,
                                  const Network& network) {
  require_shape(p, "p_kw", {any_length, any_length, nodes.size()});
  require_shape(q, "q_kvar", {p.shape(0), p.shape(1), p.shape(2)});
  if (p.shape(1) == 0) throw py::value_error("p_kw has no steps");
  return {p.data(), q.data(), static_cast<std::size_t>(p.shape(0)), static_cast<std::size_t>(p.shape(1)),
          to_nodes(nodes, network)};
}

}  // namespace essplan::bindings
