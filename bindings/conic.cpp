#include <pybind11/stl.h>

#include <memory>
#include <optional>

#include "arrays.hpp"
#include "conic/assembly.hpp"
#include "conic/least_bounds.hpp"
#include "storage/price_taker.hpp"

namespace essplan::bindings {
namespace {

using namespace py::literals;
using Parts = Array<std::uint8_t>;

// An assembly, with the arrays that it points to.
struct HeldAssembly {
  py::tuple arrays;
  std::unique_ptr<conic::Assembly> assembly;
};

std::vector<conic::Battery> to_batteries(const Ints& nodes, const Doubles& sizes, const Network& network) {
  require_shape(sizes, "battery_sizes", {nodes.size(), 3});
  std::vector<conic::Battery> batteries;
  for (const int node : to_nodes(nodes, network)) {
    const double* size = sizes.data() + 3 * batteries.size();
    batteries.push_back({node, size[0], size[1], size[2]});
  }
  return batteries;
}

HeldAssembly assemble(const py::handle& network, const Doubles& p, const Doubles& q, const Ints& column_node,
                      const Ints& battery_node, const Doubles& battery_sizes, double loss_price,
                      double unserved_price, const Doubles& target, const Doubles& allowance,
                      const std::optional<Parts>& parts, bool cap_currents) {
  conic::Problem days;
  days.network = to_network(network);
  if (days.network.has_controls())
    throw py::value_error("the conic form has no taps or margins by direction");
  const auto tightening_r = network.attr("tightening_r").cast<Doubles>();
  require_shape(tightening_r, "tightening_r", {days.network.size()});
  days.tightening_r = to_vector(tightening_r);
  days.prosumption = to_prosumption(p, q, column_node, days.network);
  days.batteries = to_batteries(battery_node, battery_sizes, days.network);
  require_shape(target, "target_kw", {p.shape(0), p.shape(1)});
  require_shape(allowance, "allowance_kw", {p.shape(0), p.shape(1)});
  if (parts) require_shape(*parts, "parts", {p.shape(0), p.shape(1), days.network.size()});
  days.loss_price = loss_price;
  days.unserved_price = unserved_price;
  days.target_kw = target.data();
  days.allowance_kw = allowance.data();
  days.parts = parts ? parts->data() : nullptr;
  days.cap_currents = cap_currents;
  HeldAssembly held{py::make_tuple(p, q, target, allowance, parts), nullptr};
  {
    const py::gil_scoped_release release;
    held.assembly = std::make_unique<conic::Assembly>(std::move(days));
  }
  return held;
}

py::dict matrices(const HeldAssembly& held) {
  const conic::Assembly& assembly = *held.assembly;
  const conic::Sizes& sizes = assembly.sizes();
  Doubles c(sizes.columns), value(sizes.entries), b(sizes.all_rows());
  Ints column_start(sizes.columns + 1), row(sizes.entries);
  const conic::Matrices out{c.mutable_data(), column_start.mutable_data(), row.mutable_data(),
                            value.mutable_data(), b.mutable_data()};
  {
    const py::gil_scoped_release release;
    assembly.write(out);
  }
  return py::dict("c"_a = c, "b"_a = b, "compressed_columns"_a = py::make_tuple(value, row, column_start),
                  "offset"_a = assembly.offset(), "zero_rows"_a = sizes.rows[conic::zero_row],
                  "nonnegative_rows"_a = sizes.rows[conic::nonnegative_row]);
}

py::dict read(const HeldAssembly& held, const Doubles& x, const Doubles& z) {
  const conic::Assembly& assembly = *held.assembly;
  const conic::Problem& days = assembly.days();
  require_shape(x, "x", {static_cast<py::ssize_t>(assembly.sizes().columns)});
  require_shape(z, "z", {static_cast<py::ssize_t>(assembly.sizes().all_rows())});
  conic::Reading reading;
  conic::LeastBounds bounds;
  {
    const py::gil_scoped_release release;
    reading = assembly.read(x.data(), z.data());
    bounds = conic::least_bounds(days.network, reading.consumption, reading.v);
  }
  const auto shaped = [&](std::vector<double>& values, auto... last) {
    return to_array(std::move(values),
                    {static_cast<py::ssize_t>(days.prosumption.scenarios),
                     static_cast<py::ssize_t>(days.prosumption.steps), static_cast<py::ssize_t>(last)...});
  };
  const auto nodes = days.network.parent.size(), batteries = days.batteries.size();
  return py::dict("losses_kw"_a = shaped(reading.losses_kw), "shunt_kw"_a = shaped(reading.shunt_kw),
                  "target_slope"_a = shaped(reading.target_slope),
                  "p_kw"_a = shaped(reading.storage[0], batteries),
                  "q_kvar"_a = shaped(reading.storage[1], batteries),
                  "unserved_kw"_a = shaped(reading.unserved[0], nodes),
                  "unserved_kvar"_a = shaped(reading.unserved[1], nodes),
                  "active_price"_a = shaped(reading.price[0], nodes),
                  "reactive_price"_a = shaped(reading.price[1], nodes), "v"_a = shaped(reading.v, nodes),
                  "v_bar"_a = shaped(bounds.v_bar, nodes), "f_bar"_a = shaped(bounds.f_bar, nodes),
                  "loading"_a = shaped(bounds.loading, nodes));
}

py::tuple size_slopes(const Doubles& active_price, const Doubles& reactive_price, const Doubles& batteries) {
  require_shape(batteries, "batteries", {any_length, 4});
  require_shape(active_price, "active_price", {batteries.shape(0), any_length});
  require_shape(reactive_price, "reactive_price", {batteries.shape(0), active_price.shape(1)});
  const auto steps = static_cast<std::size_t>(active_price.shape(1));
  std::vector<double> power, energy;
  for (py::ssize_t site = 0; site < batteries.shape(0); ++site) {
    const double* battery = batteries.data() + 4 * site;
    const auto slopes = storage::size_slopes(
        {battery[0], battery[1], battery[2], battery[3]}, {active_price.data() + site * steps, steps},
        {reactive_price.data() + site * steps, steps}, 24.0 / static_cast<double>(steps));
    power.push_back(slopes.power);
    energy.push_back(slopes.energy);
  }
  return py::make_tuple(to_array(std::move(power)), to_array(std::move(energy)));
}

}  // namespace

void bind_conic(py::module_ module) {
  module.attr("REACTIVE_UNSERVED") = int{conic::reactive_unserved};
  module.attr("LOWER_VOLTAGE_LIMIT") = int{conic::lower_voltage_limit};
  module.attr("UPPER_VOLTAGE_LIMIT") = int{conic::upper_voltage_limit};
  module.attr("CURRENT_LIMIT") = int{conic::current_limit};
  module.attr("CONE_SIZE") = conic::cone_size;

  const auto unit = [](double conic::Units::* member) {
    return [member](const HeldAssembly& held) { return held.assembly->units().*member; };
  };
  py::class_<HeldAssembly>(module, "Assembly")
      .def(py::init(&assemble), "network"_a, "p_kw"_a, "q_kvar"_a, "column_node"_a, py::kw_only(),
           "battery_node"_a, "battery_sizes"_a, "loss_price"_a, "unserved_price"_a, "target_kw"_a,
           "allowance_kw"_a, "parts"_a, "cap_currents"_a)
      .def_property_readonly("cost_unit", unit(&conic::Units::cost))
      .def_property_readonly("unserved_unit", unit(&conic::Units::unserved))
      .def_property_readonly("voltage_unit", unit(&conic::Units::voltage))
      .def_property_readonly("current_cap", unit(&conic::Units::current_cap))
      .def("matrices", &matrices)
      .def("read", &read, "x"_a, "z"_a);
  module.def("size_slopes", &size_slopes, "active_price"_a, "reactive_price"_a, "batteries"_a);
}

}  // namespace essplan::bindings
