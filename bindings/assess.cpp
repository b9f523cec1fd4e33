#include <system_error>

#include "arrays.hpp"
#include "assess/headroom.hpp"

namespace essplan::bindings {
namespace {

// An essplan.powerflow.loads.Loads, with the arrays that the view points into. It keeps only the profiles
// that are used.
class HeldLoads {
 public:
  HeldLoads(const py::handle& source, const Network& network) {
    view.hours = to_vector(source.attr("hours").cast<Doubles>());
    if (view.hours.empty()) throw py::value_error("the loads have no steps");
    for (const py::handle table : source.attr("tables")) {
      const auto& held = tables_.emplace_back(table.cast<py::array_t<double, py::array::forcecast>>());
      require_shape(held, "a table of profiles", {std::ssize(view.hours), any_length});
      for (py::ssize_t column = 0; column < held.shape(1); ++column) {
        columns_.push_back({held.data(0, column), held.strides(0) / py::ssize_t{sizeof(double)}});
      }
    }
    used_.assign(columns_.size(), -1);
    view.p = terms(source.attr("p"), network.size());
    view.q = terms(source.attr("q"), network.size());
    if (const py::object given = source.attr("inverters"); !given.is_none()) add_inverters(given, network);
    if (const py::object given = source.attr("changes"); !given.is_none()) add_changes(given, network);
    if (const py::object given = source.attr("slack_pu"); !given.is_none()) {
      view.slack_pu = column_of(given.cast<Doubles>(), view.hours.size());
    }
  }

  assess::Loads view;

 private:
  template <class T>
  static std::vector<T> column_of(const Array<T>& array, std::size_t length) {
    require_shape(array, "a column of the loads", {static_cast<py::ssize_t>(length)});
    return to_vector(array);
  }

  std::vector<assess::Term> terms(const py::handle& source, std::size_t targets) {
    const auto profile = to_vector(source.attr("profile").cast<Ints>());
    const auto target = column_of(source.attr("target").cast<Ints>(), profile.size());
    const auto size = column_of(source.attr("size").cast<Doubles>(), profile.size());
    std::vector<assess::Term> found;
    for (std::size_t at = 0; at < profile.size(); ++at) {
      if (static_cast<std::size_t>(target[at]) >= targets) throw py::value_error("a term has no place");
      if (used_.at(profile[at]) < 0) {
        used_[profile[at]] = static_cast<int>(view.profiles.size());
        view.profiles.push_back(columns_[profile[at]]);
      }
      found.push_back({used_[profile[at]], target[at], size[at]});
    }
    return found;
  }

  void add_inverters(const py::handle& source, const Network& network) {
    const auto node = to_nodes(source.attr("node").cast<Ints>(), network);
    const auto field = [&](const char* name) {
      return column_of(source.attr(name).cast<Doubles>(), node.size());
    };
    const auto control = field("control"), rated = field("rated_kw"), most = field("most_kw");
    const auto factor = field("power_factor");
    for (std::size_t at = 0; at < node.size(); ++at) {
      using Inverter = assess::Inverter;
      const auto rule = control[at] == 1   ? Inverter::cos_phi
                        : control[at] == 2 ? Inverter::volt_var
                                           : Inverter::none;
      view.inverters.push_back({node[at], rule, rated[at], most[at], factor[at]});
    }
    view.generation = terms(source.attr("generation"), node.size());
    std::ranges::copy(column_of(source.attr("curve_pu").cast<Doubles>(), 4), view.curve.begin());
  }

  void add_changes(const py::handle& source, const Network& network) {
    const auto node = to_nodes(source.attr("node").cast<Ints>(), network);
    const auto step = column_of(source.attr("step").cast<Ints>(), node.size());
    const auto p = column_of(source.attr("p_kw").cast<Doubles>(), node.size());
    const auto q = column_of(source.attr("q_kvar").cast<Doubles>(), node.size());
    for (std::size_t at = 0; at < node.size(); ++at) {
      view.adjustments.push_back({static_cast<std::size_t>(step[at]), node[at], p[at], q[at]});
    }
    std::ranges::stable_sort(view.adjustments, {}, &Adjustment::snapshot);
  }

  std::vector<py::array_t<double, py::array::forcecast>> tables_;
  std::vector<assess::Profile> columns_;
  std::vector<int> used_;
};

// A full disk is Python's OSError.
template <class Work>
auto with_store(const Work& work) {
  try {
    return without_gil(work);
  } catch (const std::system_error& error) {
    errno = error.code().value();
    PyErr_SetFromErrno(PyExc_OSError);
    throw py::error_already_set();
  }
}

using Store = std::shared_ptr<assess::SeriesStore>;

py::tuple run_survey(const py::handle& grid, const py::handle& loads, const Ints& group, const Ints& watched,
                     std::size_t bytes_in_memory, int workers) {
  const Network network = to_network(grid);
  const Tree tree(network);
  const HeldLoads held(loads, network);
  require_shape(group, "group", {network.size()});
  const auto groups = to_nodes(group, network), branches = to_nodes(watched, network);
  if (std::ranges::count(branches, 0)) throw py::value_error("the slack bus has no branch");
  Store series;
  auto found = with_store([&] {
    series = std::make_shared<assess::SeriesStore>(3 * branches.size(), held.view.steps(), bytes_in_memory);
    return assess::survey({tree, held.view, groups, std::ranges::max(groups) + 1, branches, *series},
                          workers);
  });
  std::vector<double> table;
  for (const auto& node : found.nodes) {
    for (const auto& peak : {node.lowest, node.highest, node.loading}) {
      table.insert(table.end(), {peak.value, static_cast<double>(peak.step)});
    }
    table.insert(table.end(), {node.hours_low, node.hours_high, node.hours_overloaded, node.losses_kwh});
  }
  return py::make_tuple(to_array(std::move(table), {network.size(), 10}),
                        to_array(std::move(found.hours_over)), to_array(std::move(found.unsolved)), series);
}

Doubles run_peak_power(const py::handle& grid, const py::handle& loads, bool with_all_behind, int workers) {
  const Network network = to_network(grid);
  const HeldLoads held(loads, network);
  return to_array(
      without_gil([&] { return assess::peak_power(Tree(network), held.view, with_all_behind, workers); }));
}

py::tuple run_headroom(const py::handle& grid, const py::handle& loads, int first_name,
                       const Array<std::uint8_t>& broken, const Array<float>& supply, const Ints& detached,
                       const Doubles& shapes, const Ints& shape_of, double curtailed_share,
                       std::size_t bytes_in_memory, int workers) {
  const Network network = to_network(grid);
  const Tree tree(network);
  HeldLoads held(loads, network);
  const auto steps = std::ssize(held.view.hours);
  require_shape(broken, "broken", {any_length, assess::limit_kinds});
  require_shape(supply, "supply", {supply.size() ? steps * py::ssize_t{assess::supply_floats} : 0});
  require_shape(shapes, "shapes", {any_length, steps});
  require_shape(shape_of, "shape_of", {network.size()});
  if (network.size() < 2 || first_name < 0 || first_name + network.size() > broken.shape(0) ||
      std::ranges::max(to_vector(shape_of)) >= shapes.shape(0)) {
    throw py::value_error("the feeder does not fit the area or its shapes");
  }
  const std::span supplied(reinterpret_cast<const assess::Supply*>(supply.data()), supply.size() ? steps : 0);
  if (!supplied.empty()) held.view.slack_pu.clear();
  for (const auto& one : supplied) held.view.slack_pu.push_back(std::sqrt(double{one.v}));
  std::vector<assess::Profile> profiles;
  for (py::ssize_t at = 0; at < shapes.shape(0); ++at) profiles.push_back({shapes.data(at, 0), 1});
  const auto heads = to_nodes(detached, network), shape_index = to_vector(shape_of);
  const std::span flags(broken.data(), broken.size());
  Store supplies;
  const auto found = with_store([&] {
    supplies =
        std::make_shared<assess::SeriesStore>(heads.size(), steps * assess::supply_floats, bytes_in_memory);
    return assess::headroom({tree, held.view, first_name, flags, supplied, heads, *supplies, profiles,
                             shape_index, curtailed_share},
                            workers);
  });
  std::vector<double> kw;
  std::vector<int> limit;
  for (const auto& node : found) {
    kw.insert(kw.end(), {node.constant[0].kw, node.constant[1].kw, node.firm_pv.kw, node.curtailed_pv_kw});
    limit.insert(limit.end(), {node.constant[0].limit, node.constant[1].limit, node.firm_pv.limit});
  }
  return py::make_tuple(to_array(std::move(kw), {network.size(), 4}),
                        to_array(std::move(limit), {network.size(), 3}), supplies);
}

}  // namespace

void bind_assess(py::module_ module) {
  py::class_<assess::SeriesStore, Store>(module, "SeriesStore")
      .def("row", [](const assess::SeriesStore& store, std::size_t row) {
        return to_array(with_store([&] { return store.read(row); }));
      });
  module.def("survey", &run_survey);
  module.def("peak_power", &run_peak_power);
  module.def("headroom", &run_headroom);
}

}  // namespace essplan::bindings
