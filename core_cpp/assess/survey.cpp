#include "assess/survey.hpp"

#include <algorithm>

#include "support/parallel.hpp"

namespace essplan::assess {

Survey survey(const SurveyTask& task, int workers) {
  const auto blocks = blocks_of(task.loads.steps());
  std::vector<Survey> parts(blocks.size());
  const auto kernel = ESSPLAN_DISPATCH(survey_block);
  parallel_for(blocks.size(), workers, [&](std::size_t at, int) { parts[at] = kernel(task, blocks[at]); });
  Survey whole{std::vector<NodeSurvey>(task.tree.size()), std::vector<double>(task.groups), {}};
  for (const Survey& part : parts) {
    for (int l = 0; l < task.tree.size(); ++l) {
      NodeSurvey& sum = whole.nodes[l];
      const NodeSurvey& more = part.nodes[l];
      sum.lowest.offer(more.lowest);
      sum.highest.offer(more.highest);
      sum.loading.offer(more.loading);
      sum.hours_low += more.hours_low;
      sum.hours_high += more.hours_high;
      sum.hours_overloaded += more.hours_overloaded;
      sum.losses_kwh += more.losses_kwh;
    }
    for (int group = 0; group < task.groups; ++group) whole.hours_over[group] += part.hours_over[group];
    whole.unsolved.insert(whole.unsolved.end(), part.unsolved.begin(), part.unsolved.end());
  }
  return whole;
}

std::vector<double> peak_power(const Tree& tree, const Loads& loads, bool with_all_behind, int workers) {
  const auto blocks = blocks_of(loads.steps());
  std::vector<std::vector<double>> parts(blocks.size());
  const auto kernel = ESSPLAN_DISPATCH(peak_block);
  parallel_for(blocks.size(), workers,
               [&](std::size_t at, int) { parts[at] = kernel(tree, loads, with_all_behind, blocks[at]); });
  std::vector<double> peaks(tree.size());
  for (const auto& part : parts) {
    for (int l = 0; l < tree.size(); ++l) peaks[l] = std::max(peaks[l], part[l]);
  }
  return peaks;
}

}  // namespace essplan::assess
