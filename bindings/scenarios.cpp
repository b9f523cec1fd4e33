#include <pybind11/stl.h>

#include <numeric>

#include "injections.hpp"
#include "scenarios/daily_extremes.hpp"
#include "scenarios/distances.hpp"
#include "scenarios/generate.hpp"
#include "scenarios/moments.hpp"
#include "scenarios/search.hpp"
#include "scenarios/variables.hpp"

namespace essplan::bindings {
namespace {

using Output = py::array_t<double, py::array::c_style>;  // bound with noconvert: it is written in place
using Release = py::gil_scoped_release;

// Rows are the first axis, and columns all the others.
Table to_table(const Doubles& array, const char* name, const std::vector<py::ssize_t>& shape) {
  require_shape(array, name, shape);
  if (array.shape(0) == 0) throw py::value_error(std::string(name) + " has no scenarios");
  return {array.data(), static_cast<std::size_t>(array.shape(0)),
          static_cast<std::size_t>(array.size() / array.shape(0))};
}

template <class T>
std::span<const T> to_span(const Array<T>& array, const char* name, py::ssize_t length) {
  require_shape(array, name, {length});
  return {array.data(), static_cast<std::size_t>(array.size())};
}

std::vector<int> to_indices(const Ints& array, const char* name, py::ssize_t length, std::size_t limit) {
  for (const int index : to_span(array, name, length)) {
    if (index < 0 || static_cast<std::size_t>(index) >= limit) {
      throw py::value_error(std::string(name) + " holds " + std::to_string(index) + ", not among " +
                            std::to_string(limit));
    }
  }
  return to_vector(array);
}

void check_signals() {
  const py::gil_scoped_acquire acquire;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

void generate_into(Output p, Output q, const Doubles& forecast_p, const Doubles& forecast_q,
                   const Ints& column, const Ints& source,
                   const std::vector<std::tuple<double, double, std::uint64_t>>& sources,
                   std::uint64_t shared_stream, double persistence, PhiloxKey key, int workers) {
  require_shape(p, "p", {any_length, any_length, any_length});
  require_shape(q, "q", {p.shape(0), p.shape(1), p.shape(2)});
  require_shape(forecast_p, "forecast_p", {p.shape(1), column.size()});
  require_shape(forecast_q, "forecast_q", {p.shape(1), column.size()});
  const auto columns = static_cast<std::size_t>(p.shape(2));
  const DayForecast forecast{forecast_p.data(),
                             forecast_q.data(),
                             static_cast<std::size_t>(p.shape(1)),
                             columns,
                             to_indices(column, "column", column.size(), columns),
                             to_indices(source, "source", column.size(), sources.size())};
  ErrorModel errors{key, persistence, shared_stream, {}};
  for (const auto& [shared, own, stream] : sources) errors.sources.push_back({shared, own, stream});
  double *const p_out = p.mutable_data(), *const q_out = q.mutable_data();
  const Release release;
  generate(forecast, errors, p.shape(0), p_out, q_out, workers);
}

py::tuple variables(const Doubles& p_kw, const Doubles& q_kvar, int workers) {
  const Table p = to_table(p_kw, "p_kw", {any_length, any_length, any_length});
  const Table q = to_table(q_kvar, "q_kvar", {p_kw.shape(0), p_kw.shape(1), p_kw.shape(2)});
  const auto found = (Release{}, distinct_variables(p, q, p_kw.shape(2), workers));
  Doubles values({p.rows, found.size()});
  double* const out = values.mutable_data();
  (Release{}, gather_variables(p, q, found, out, workers));
  std::vector<double> copies;
  for (const Variable& variable : found) copies.push_back(variable.copies);
  return py::make_tuple(values, Doubles(copies.size(), copies.data()));
}

py::tuple lattice(const Doubles& values, int workers) {
  const Table table = to_table(values, "values", {any_length, any_length});
  Doubles points({table.rows, table.columns});
  double* const out = points.mutable_data();
  const double spacing = (Release{}, to_lattice(table, out, workers));
  return py::make_tuple(points, spacing);
}

void distances_in_place(Output gram, double spacing, int workers) {
  require_shape(gram, "gram", {any_length, any_length});
  require_shape(gram, "gram", {gram.shape(0), gram.shape(0)});
  double* const out = gram.mutable_data();
  const Release release;
  gram_to_distances(out, gram.shape(0), spacing, workers);
}

// Holds the pool, of which the distance keeps a view.
struct BoundDistance {
  Doubles pool;
  CdfDistance distance;
};

BoundDistance make_distance(const Doubles& values, const Doubles& probability, const Doubles& copies,
                            const Doubles& pool, int workers) {
  const Table full = to_table(values, "values", {any_length, any_length});
  const Table rows = to_table(pool, "pool", {any_length, values.shape(1)});
  const auto weights = to_span(probability, "probability", values.shape(0));
  const auto counts = to_span(copies, "copies", values.shape(1));
  auto distance = (Release{}, CdfDistance(full, weights, counts, rows, workers));
  return {pool, std::move(distance)};
}

double distance_of_pool(BoundDistance& self, const Doubles& probability) {
  require_shape(probability, "probability", {self.pool.shape(0)});
  Selection all{std::vector<int>(probability.size()), to_vector(probability)};
  std::iota(all.scenario.begin(), all.scenario.end(), 0);
  const Release release;
  return self.distance(all);
}

py::tuple search(BoundDistance& self, const Selector& select, std::size_t least, std::size_t most,
                 double tolerance) {
  if (least < 1 || least > most) throw py::value_error("the counts to try must rise from 1 or more");
  auto found = (Release{}, search_count(select, self.distance, least, most, tolerance));
  return py::make_tuple(to_array(std::move(found.selection.scenario)),
                        to_array(std::move(found.selection.probability)), found.distances);
}

py::tuple search_medoids(BoundDistance& self, const Doubles& distances, const Doubles& probability,
                         std::size_t least, std::size_t most, double tolerance) {
  const py::ssize_t count = self.pool.shape(0);
  const Table table = to_table(distances, "distances", {count, count});
  const auto select = medoid_selector(table, to_span(probability, "probability", count), check_signals);
  return search(self, select, least, most, tolerance);
}

py::tuple search_groups(BoundDistance& self, const Ints& order, const Doubles& probability, std::size_t least,
                        std::size_t most, double tolerance) {
  const py::ssize_t count = self.pool.shape(0);
  const auto sorted = to_indices(order, "order", count, count);
  const auto select = group_selector(sorted, to_span(probability, "probability", count), check_signals);
  return search(self, select, least, most, tolerance);
}

Doubles moments_of(const Doubles& values, const Doubles& total_error, const Doubles& probability,
                   int workers) {
  const Table table = to_table(values, "values", {any_length, any_length, any_length});
  const Table errors = to_table(total_error, "total_error", {values.shape(0), values.shape(1)});
  const auto weights = to_span(probability, "probability", values.shape(0));
  const Moments found = (Release{}, moments(table, errors, weights, workers));
  std::vector<double> stacked;
  for (const auto* part : {&found.mean, &found.variance, &found.low, &found.high, &found.covariance}) {
    stacked.insert(stacked.end(), part->begin(), part->end());
  }
  return to_array(std::move(stacked), {5, values.shape(1), values.shape(2)});
}

Doubles find_daily_extremes(const py::handle& grid, const py::handle& drawn, int workers) {
  const Network network = to_network(grid);
  const HeldInjections days(drawn, network);
  const auto is_bus = to_vector(grid.attr("is_bus").cast<Ints>());
  auto found = without_gil(
      [&] { return ESSPLAN_DISPATCH(daily_extremes)(Tree(network), is_bus, days.view, workers); });
  return to_array(std::move(found), {days.p.shape(0), 5});
}

}  // namespace

void bind_scenarios(py::module_ module) {
  module.def("daily_extremes", &find_daily_extremes);
  using namespace py::literals;
  module.def("philox", &philox);
  module.def("generate", &generate_into, "p"_a.noconvert(), "q"_a.noconvert(), "forecast_p"_a, "forecast_q"_a,
             "column"_a, "source"_a, "sources"_a, "shared_stream"_a, "persistence"_a, "key"_a, "workers"_a);
  module.def("variables", &variables);
  module.def("lattice", &lattice);
  module.def("gram_to_distances", &distances_in_place, "gram"_a.noconvert(), "spacing"_a, "workers"_a);
  module.def("moments", &moments_of);
  py::class_<BoundDistance>(module, "CdfDistance")
      .def(py::init(&make_distance))
      .def("of_pool", &distance_of_pool)
      .def("search_medoids", &search_medoids)
      .def("search_groups", &search_groups);
}

}  // namespace essplan::bindings
