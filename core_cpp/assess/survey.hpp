// The extremes of a year's power flows, and the time spent over each limit.
#pragma once

#include "assess/loads.hpp"
#include "assess/series_store.hpp"
#include "grid/tree.hpp"
#include "support/isa.hpp"

namespace essplan::assess {

// By how much a limit must be passed to count as broken: in squared voltage, and in squared loading.
constexpr double voltage_tolerance = 2e-6, loading_tolerance = 2e-4;

// Steps that have no solution are left out.
struct NodeSurvey {
  Peak lowest, highest, loading;  // squared; the lowest voltage is negated
  double hours_low = 0.0, hours_high = 0.0, hours_overloaded = 0.0, losses_kwh = 0.0;
};

struct Survey {
  std::vector<NodeSurvey> nodes;
  std::vector<double> hours_over;  // [group]: in which any of its limits is broken
  std::vector<std::size_t> unsolved;
};

struct SurveyTask {
  const Tree& tree;
  const Loads& loads;
  std::vector<int> group;  // [node]
  int groups;
  // For each of these branches, `series` gets three rows: the squared voltage, kW and kvar at its top.
  std::vector<int> watched;
  SeriesStore& series;
};

Survey survey(const SurveyTask& task, int workers);

// [node]: the highest active power at each node, or at it and behind it together.
std::vector<double> peak_power(const Tree& tree, const Loads& loads, bool with_all_behind, int workers);

}  // namespace essplan::assess

namespace essplan {
ESSPLAN_FOR_EACH_ISA(assess::Survey survey_block(const assess::SurveyTask&, assess::Block))
ESSPLAN_FOR_EACH_ISA(std::vector<double> peak_block(const Tree&, const assess::Loads&, bool, assess::Block))
}  // namespace essplan
