// A year of prosumption as sums of shared profiles, so that no array holds every node in every step.
#pragma once

#include <array>
#include <cstddef>
#include <limits>
#include <vector>

#include "grid/injections.hpp"

namespace essplan::assess {

// One value for each step. It owns none.
struct Profile {
  const double* values;
  std::ptrdiff_t stride;

  double operator[](std::size_t step) const { return values[static_cast<std::ptrdiff_t>(step) * stride]; }
};

struct Term {
  int profile;
  int target;  // a node, or an inverter
  double size;
};

struct Inverter {
  enum Control { none, cos_phi, volt_var };

  int node;
  Control control;
  double rated_kw, most_kw, power_factor;
};

struct Loads {
  std::vector<double> hours;  // [step]: of a year, that it stands for
  std::vector<Profile> profiles;
  std::vector<Term> p, q;        // consumption at the nodes
  std::vector<Term> generation;  // behind the inverters; it is part of p already
  std::vector<Inverter> inverters;
  std::array<double, 4> curve{};        // of volt-var
  std::vector<Adjustment> adjustments;  // in order of step
  std::vector<double> slack_pu;         // [step]; empty if the network's holds

  std::size_t steps() const { return hours.size(); }
};

// Consecutive steps, for one worker. The cut depends on the count of steps alone.
struct Block {
  std::size_t first, end;
};

inline std::vector<Block> blocks_of(std::size_t steps) {
  constexpr std::size_t most_blocks = 32, unit = 256;
  const std::size_t length = unit * (steps / (most_blocks * unit) + 1);
  std::vector<Block> blocks;
  for (std::size_t first = 0; first < steps; first += length) {
    blocks.push_back({first, first + length < steps ? first + length : steps});
  }
  return blocks;
}

// The largest value offered, at the first step that had it.
struct Peak {
  double value = -std::numeric_limits<double>::infinity();
  std::size_t step = 0;

  void offer(const Peak& other) {
    if (other.value > value || (other.value == value && other.step < step)) *this = other;
  }
};

}  // namespace essplan::assess
