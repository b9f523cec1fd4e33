#include "scenarios/variables.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace essplan {
namespace {

constexpr std::size_t probes = 16;
constexpr std::size_t steps_per_task = 12;
constexpr double rounding = 1e-13;

// Some consecutive steps. Its entries are their kW, followed by their kvar.
struct Window {
  Table p, q;
  std::size_t first, width;  // columns

  double at(std::size_t scenario, std::size_t entry) const {
    return entry < width ? p.row(scenario)[first + entry] : q.row(scenario)[first + entry - width];
  }
};

// The claim that an entry equals constant + ratio * (entry `leader`) in every scenario.
struct Guess {
  std::size_t leader = 0;
  double ratio = 0.0;
  double constant = 0.0;
};

// What a few scenarios show of an entry. Positive multiples have the same `shape`.
struct Probe {
  double shape = 0.0;
  double norm = 0.0;
  std::size_t entry = 0;
  bool varies = false;
};

Probe probe(const Window& window, std::size_t entry) {
  Probe found{.entry = entry};
  const std::size_t count = std::min(probes, window.p.rows);
  for (std::size_t index = 0; index < count; ++index) {
    const double value = window.at(index * window.p.rows / count, entry);
    found.shape += value / static_cast<double>(index + 1);
    found.norm += value * value;
    found.varies |= value != window.at(0, entry);
  }
  found.norm = std::sqrt(found.norm);
  found.varies &= std::isnormal(found.norm);
  if (found.varies) found.shape /= found.norm;
  return found;
}

void guess_step(const Window& window, std::size_t start, std::size_t buses, std::vector<Guess>& guesses) {
  std::vector<Probe> varying;
  for (std::size_t bus = 0; bus < buses; ++bus) {
    for (const std::size_t entry : {start + bus, window.width + start + bus}) {
      guesses[entry] = {.leader = entry, .constant = window.at(0, entry)};
      if (const Probe found = probe(window, entry); found.varies) varying.push_back(found);
    }
  }
  std::ranges::stable_sort(varying, {}, &Probe::shape);
  const Probe* leader = nullptr;
  for (const Probe& next : varying) {
    if (leader == nullptr || next.shape - leader->shape > rounding) leader = &next;
    guesses[next.entry] = {.leader = leader->entry, .ratio = next.norm / leader->norm};
  }
}

std::vector<char> refuted(const Window& window, const std::vector<Guess>& guesses) {
  std::vector<char> wrong(guesses.size());
  std::vector<double> row(guesses.size());
  for (std::size_t scenario = 0; scenario < window.p.rows; ++scenario) {
    std::copy_n(window.p.row(scenario) + window.first, window.width, row.data());
    std::copy_n(window.q.row(scenario) + window.first, window.width, row.data() + window.width);
    for (std::size_t entry = 0; entry < row.size(); ++entry) {
      const Guess& guess = guesses[entry];
      const double miss = guess.constant + guess.ratio * row[guess.leader] - row[entry];
      if (std::abs(miss) > rounding * std::abs(row[entry])) [[unlikely]]
        wrong[entry] = 1;
    }
  }
  return wrong;
}

std::vector<Variable> variables_of(const Window& window, std::size_t buses) {
  std::vector<Guess> guesses(2 * window.width);
  for (std::size_t start = 0; start < window.width; start += buses) guess_step(window, start, buses, guesses);
  const std::vector<char> wrong = refuted(window, guesses);

  std::vector<Variable> all;
  for (std::size_t entry = 0; entry < guesses.size(); ++entry) {
    all.push_back({entry >= window.width, window.first + entry % window.width, 0.0, 0.0});
  }
  for (std::size_t entry = 0; entry < guesses.size(); ++entry) {
    const Guess guess = wrong[entry] ? Guess{.leader = entry, .ratio = 1.0} : guesses[entry];
    if (guess.ratio == 0.0) continue;
    all[guess.leader].copies += 1.0;
    all[guess.leader].squares += guess.ratio * guess.ratio;
  }
  std::erase_if(all, [](const Variable& variable) { return variable.copies == 0.0; });
  return all;
}

}  // namespace

std::vector<Variable> distinct_variables(Table p, Table q, std::size_t buses, int workers) {
  if (p.rows == 0 || p.columns == 0) return {};
  const std::size_t width = steps_per_task * buses;
  std::vector<std::vector<Variable>> found(p.columns / width + 1);
  parallel_ranges(p.columns, width, workers, [&](std::size_t begin, std::size_t end) {
    found[begin / width] = variables_of({p, q, begin, end - begin}, buses);
  });
  std::vector<Variable> variables;
  for (const auto& part : found) variables.insert(variables.end(), part.begin(), part.end());
  return variables;
}

void gather_variables(Table p, Table q, const std::vector<Variable>& variables, double* values, int workers) {
  std::vector<double> scale;
  for (const Variable& variable : variables) scale.push_back(std::sqrt(variable.squares));
  parallel_ranges(p.rows, 64, workers, [&](std::size_t begin, std::size_t end) {
    for (std::size_t scenario = begin; scenario < end; ++scenario) {
      const double* const rows[] = {p.row(scenario), q.row(scenario)};
      double* out = values + scenario * variables.size();
      for (std::size_t index = 0; index < variables.size(); ++index) {
        out[index] = scale[index] * rows[variables[index].reactive][variables[index].column];
      }
    }
  });
}

}  // namespace essplan
