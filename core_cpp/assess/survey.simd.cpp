#include "assess/survey.hpp"
#include "grid/limit.hpp"

#include "support/simd_begin.hpp"

#include "assess/stream.simd.hpp"

namespace essplan::ESSPLAN_ISA {
namespace {

struct NodeTally {
  Largest lowest, highest, loading;
  Lanes hours_low = 0.0, hours_high = 0.0, hours_overloaded = 0.0, losses_kwh = 0.0;
};

double sum_of(const Lanes& values) {
  double sum = 0.0;
  for (int lane = 0; lane < lane_count; ++lane) sum += values[lane];
  return sum;
}

Lanes branch_losses(const Sweep& sweep, int l) {
  const auto& node = sweep.tree[l];
  if (node.tapped) return sweep.true_end(l, false).p - sweep.true_end(l, true).p;
  return node.loss_r * sweep.flow[l].f + node.g_top * sweep.flow[node.parent].v +
         node.g_bottom * sweep.flow[l].v;
}

}  // namespace

assess::Survey survey_block(const assess::SurveyTask& task, assess::Block block) {
  const Tree& tree = task.tree;
  const std::size_t length = block.end - block.first;
  Flows flows(tree);
  const Sweep& sweep = flows.sweep;
  Stream stream(task.loads);
  std::vector<NodeTally> tallies(tree.size());
  std::vector<Lanes> over(task.groups), hours_over(task.groups);
  std::vector<float> series(3 * task.watched.size() * length);
  assess::Survey out;
  for (std::size_t first = block.first; first < block.end; first += lane_count) {
    const Snapshots steps = consecutive(first, block.end);
    stream.load(steps, flows.sweep);
    const Lanes solved = flows.solve(), hours = stream.hours(steps);
    const auto tag = static_cast<double>(first);
    fill(over, 0.0);
    for (int l = 0; l < tree.size(); ++l) {
      NodeTally& tally = tallies[l];
      const Lanes v = sweep.flow[l].v * solved;
      offer_solved(tally.lowest, -v, tag);
      offer_solved(tally.highest, v, tag);
      if (l == 0) continue;
      const Lanes loading2 = sweep.true_loading2(l) * solved;
      offer_solved(tally.loading, loading2, tag);
      const Lanes low = if_greater(tree[l].v_min - assess::voltage_tolerance, v, hours, 0.0);
      const Lanes high = if_greater(v, tree[l].v_max + assess::voltage_tolerance, hours, 0.0);
      const Lanes overloaded = if_greater(loading2, 1 + assess::loading_tolerance, hours, 0.0);
      tally.hours_low += low;
      tally.hours_high += high;
      tally.hours_overloaded += overloaded;
      tally.losses_kwh += if_greater(solved, 0.0, hours * branch_losses(sweep, l), 0.0);
      over[task.group[l]] = max(over[task.group[l]], max(max(low, high), overloaded));
    }
    for (int group = 0; group < task.groups; ++group) hours_over[group] += over[group];
    for (std::size_t at = 0; at < task.watched.size(); ++at) {
      const BranchEnd top = sweep.true_end(task.watched[at], false);
      const Lanes rows[] = {sweep.flow[tree[task.watched[at]].parent].v * solved, top.p * solved,
                            top.q * solved};
      for (int row = 0; row < 3; ++row) {
        for (int lane = 0; lane < lane_count; ++lane) {
          series[(3 * at + row) * length + steps[lane] - block.first] = static_cast<float>(rows[row][lane]);
        }
      }
    }
    for (int lane = 0; lane < lane_count && first + lane < block.end; ++lane) {
      if (!(solved[lane] > 0)) out.unsolved.push_back(first + lane);
    }
  }
  for (std::size_t row = 0; row < 3 * task.watched.size(); ++row) {
    task.series.write(row, block.first, {series.data() + row * length, length});
  }
  for (const NodeTally& tally : tallies) {
    out.nodes.push_back({peak_of(tally.lowest, block.end), peak_of(tally.highest, block.end),
                         peak_of(tally.loading, block.end), sum_of(tally.hours_low), sum_of(tally.hours_high),
                         sum_of(tally.hours_overloaded), sum_of(tally.losses_kwh)});
  }
  for (const Lanes& hours : hours_over) out.hours_over.push_back(sum_of(hours));
  return out;
}

std::vector<double> peak_block(const Tree& tree, const assess::Loads& loads, bool with_all_behind,
                               assess::Block block) {
  Stream stream(loads);
  std::vector<Lanes> p(tree.size()), highest(tree.size());
  for (std::size_t first = block.first; first < block.end; first += lane_count) {
    stream.load_active(consecutive(first, block.end), p);
    for (int l = tree.size() - 1; l >= 0; --l) {
      highest[l] = max(highest[l], p[l]);
      if (with_all_behind && l > 0) p[tree[l].parent] += p[l];
    }
  }
  std::vector<double> peaks(tree.size());
  for (int l = 0; l < tree.size(); ++l) {
    for (int lane = 0; lane < lane_count; ++lane) peaks[l] = std::max(peaks[l], highest[l][lane]);
  }
  return peaks;
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
