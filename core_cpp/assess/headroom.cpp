// Chooses the steps in which the true AC flow is asked.
#include "assess/headroom.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>

#include "support/parallel.hpp"

namespace essplan::assess {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr std::size_t hardest_steps = 12;  // of each regime
constexpr std::size_t few_steps = 128;     // So few are all asked.

// With curtailment, the steps that are estimated to hold under so many times the answer may be curtailed.
constexpr double curtailed_reach = 1.25, curtailed_reach_with_volt_var = 2.0;
constexpr std::size_t least_sample = 32;
constexpr double sampling_error = 0.0012;  // a quarter of the 0.5% that the answer is good to

// What PV of one size meets in one step.
struct SunnyStep {
  std::size_t step;
  double hours, shape, headroom;

  double curtailed(double size) const { return hours * std::max(0.0, size * shape - headroom); }
};

// The largest size that loses at most `allowed` for each kW of it. The loss is convex in the size, so
// Newton's method comes down to it from above. Also returns the slope there.
std::pair<double, double> largest_size(std::vector<SunnyStep> cut, double allowed) {
  while (true) {
    double slope = -allowed, kept = 0.0;
    for (const SunnyStep& one : cut) slope += one.hours * one.shape, kept += one.hours * one.headroom;
    const double size = slope > 0 ? kept / slope : 0.0;
    if (!std::erase_if(cut, [&](const SunnyStep& one) { return one.headroom > size * one.shape; })) {
      return {size, slope};
    }
  }
}

class NodeSearch {
 public:
  NodeSearch(const HeadroomTask& task, const Layout& layout, const Estimates& estimates,
             const std::vector<Tightest>& tightest, Probe& probe, int node)
      : task_(task), layout_(layout), estimates_(estimates), tightest_(tightest), probe_(probe), node_(node) {
    double impedance = 0.0;
    for (int l = node; l > 0; l = task.tree[l].parent) impedance += std::sqrt(task.tree[l].z2);
    least_usage_ = std::max(2 * impedance, 1e-10);
  }

  Headroom run() {
    Headroom found;
    for (const Direction direction : {load, generation}) {
      usage_ = estimates_.usage.read(2 * layout_.place[node_] + direction);
      found.constant[direction] = firm(direction, direction, [](std::size_t) { return 1.0; });
    }
    if (const int index = task_.shape_of[node_]; index >= 0) {
      const Profile shape = task_.shapes[index];
      found.firm_pv = firm(generation, 2, [&](std::size_t step) { return shape[step]; });
      found.curtailed_pv_kw =
          found.firm_pv.kw == infinity ? infinity : std::max(curtailed(shape), found.firm_pv.kw);
    }
    return found;
  }

 private:
  // Where no limit is in sight, the flow itself ends at about the short-circuit power.
  double guess(std::size_t step) const {
    return 1.0 / (usage_[step] > least_usage_ ? usage_[step] : least_usage_);
  }

  // The hardest by the estimates, and then the hardest for each limit on the way to the supply: the
  // estimates err a little, and so may hide one limit behind another.
  template <class Shape>
  std::vector<std::size_t> candidates(int kind, const Shape& shape) const {
    const std::size_t count = usage_.size(), kept = count <= few_steps ? count : hardest_steps;
    using Ranked = std::pair<double, std::size_t>;  // the negated usage, so that the hardest sorts first
    std::array<std::vector<Ranked>, regimes> heaps;
    std::array<double, regimes> threshold{};
    for (std::size_t step = 0; step < count; ++step) {
      const double usage = std::max<double>(least_usage_, usage_[step]) * shape(step);
      const int regime = estimates_.regime[step];
      if (!(usage > threshold[regime])) continue;
      auto& heap = heaps[regime];
      if (heap.size() == kept) std::ranges::pop_heap(heap), heap.pop_back();
      heap.emplace_back(-usage, step);
      std::ranges::push_heap(heap);
      if (heap.size() == kept) threshold[regime] = -heap.front().first;
    }
    std::vector<Ranked> ranked;
    for (const auto& heap : heaps) ranked.insert(ranked.end(), heap.begin(), heap.end());
    for (int l = node_; l > 0; l = task_.tree[l].parent) {
      for (const Peak& peak : tightest_[layout_.place[l]][kind]) {
        const double usage = std::max<double>(least_usage_, usage_[peak.step]) * shape(peak.step);
        if (usage > 0) ranked.emplace_back(-usage, peak.step);
      }
    }
    std::ranges::sort(ranked);
    std::vector<std::size_t> steps;
    for (const auto& [usage, step] : ranked) {
      if (steps.empty() || steps.back() != step) steps.push_back(step);
    }
    return steps;
  }

  template <class Shape>
  Bound firm(Direction direction, int kind, const Shape& shape) {
    const auto steps = candidates(kind, shape);
    Bound least{infinity, no_limit};
    for (std::size_t first = 0; first < steps.size() && least.kw > 0; first += Probe::width) {
      std::array<Probe::Case, Probe::width> cases;
      for (int lane = 0; lane < Probe::width; ++lane) {
        const std::size_t step = steps[std::min(first + lane, steps.size() - 1)];
        cases[lane] = {step, guess(step), least.kw * shape(step)};
      }
      const auto bounds = probe_.bounds(node_, direction, cases);
      for (int lane = 0; lane < Probe::width; ++lane) {
        const double size = bounds[lane].kw / shape(cases[lane].step);
        if (bounds[lane].limit != no_limit && size < least.kw) least = {size, bounds[lane].limit};
      }
    }
    return least;
  }

  // Too many steps count to ask them all. So the estimates give the answer, and a sample of true flows
  // corrects it. The sample grows until its standard error is small, or it holds every step that counts.
  double curtailed(const Profile& shape) {
    std::vector<SunnyStep> sunny;
    double allowed = 0.0;
    for (std::size_t step = 0; step < usage_.size(); ++step) {
      if (!(shape[step] > 0)) continue;
      sunny.push_back({step, task_.loads.hours[step], shape[step], guess(step)});
      allowed += task_.curtailed_share * sunny.back().hours * shape[step];
    }
    const auto [estimate, slope] = largest_size(sunny, allowed);
    const bool has_volt_var = std::ranges::any_of(
        task_.loads.inverters, [](const Inverter& one) { return one.control == Inverter::volt_var; });
    const double reach = estimate * (has_volt_var ? curtailed_reach_with_volt_var : curtailed_reach);
    std::vector<SunnyStep*> asked;
    for (SunnyStep& one : sunny) {
      if (sunny.size() <= few_steps || one.headroom <= reach * one.shape) asked.push_back(&one);
    }
    // A stride of the golden section spreads any number of samples evenly over the year.
    const std::size_t count = asked.size();
    auto stride = static_cast<std::size_t>(0.618034 * static_cast<double>(count));
    while (std::gcd(stride, count) > 1) ++stride;
    const auto sampled = [&](std::size_t index) -> SunnyStep& { return *asked[index * stride % count]; };

    std::vector<double> truth;
    double true_sum = 0.0, estimated_sum = 0.0, scale = 1.0;
    while (truth.size() < count) {
      std::array<Probe::Case, Probe::width> cases;
      for (int lane = 0; lane < Probe::width; ++lane) {
        const SunnyStep& one = sampled(std::min(truth.size() + lane, count - 1));
        cases[lane] = {one.step, scale * one.headroom, infinity};
      }
      for (const Bound& bound : probe_.bounds(node_, generation, cases)) {
        if (truth.size() == count) break;
        const SunnyStep& one = sampled(truth.size());
        truth.push_back(std::min(bound.kw, 1e10));
        if (one.headroom <= estimate * one.shape) true_sum += truth.back(), estimated_sum += one.headroom;
      }
      if (estimated_sum > 0) scale = true_sum / estimated_sum;
      if (truth.size() < least_sample || count <= few_steps) continue;
      if (estimated_sum > 0 && true_sum == 0) return 0.0;
      const double size = scale * estimate, taken = static_cast<double>(truth.size());
      double sum = 0.0, squares = 0.0;
      for (std::size_t index = 0; index < truth.size(); ++index) {
        SunnyStep one = sampled(index);
        const double expected = scale * one.curtailed(estimate);
        one.headroom = truth[index];
        sum += one.curtailed(size) - expected;
        squares += std::pow(one.curtailed(size) - expected, 2);
      }
      const double all = static_cast<double>(count), variance = (squares - sum * sum / taken) / (taken - 1);
      const double error = all * std::sqrt(std::max(variance, 0.0) / taken * (1 - taken / all)) / slope;
      if (truth.size() < count && error <= sampling_error * size) return size - all * sum / taken / slope;
    }
    for (SunnyStep& one : sunny) one.headroom *= scale;
    for (std::size_t index = 0; index < count; ++index) sampled(index).headroom = truth[index];
    return largest_size(sunny, allowed).first;
  }

  const HeadroomTask& task_;
  const Layout& layout_;
  const Estimates& estimates_;
  const std::vector<Tightest>& tightest_;
  Probe& probe_;
  const int node_;
  double least_usage_;
  std::vector<float> usage_;  // [step]
};

Layout layout_of(const HeadroomTask& task) {
  const Tree& tree = task.tree;
  const std::vector<int> zeros(tree.size());
  Layout layout{{}, zeros, zeros, zeros};
  for (int l = tree.size() - 1; l >= 0; --l) {
    layout.end[l] = std::max(layout.end[l], l + 1);
    if (l > 0) layout.end[tree[l].parent] = std::max(layout.end[tree[l].parent], layout.end[l]);
  }
  int free_from = 1;
  for (const int head : task.detached) {
    if (head < free_from || head >= tree.size()) throw std::invalid_argument("detached feeders overlap");
    std::fill(&layout.place[head], layout.place.data() + (free_from = layout.end[head]), -1);
  }
  for (int l = 0; l < tree.size(); ++l) {
    if (l > 0) layout.depth[l] = layout.depth[tree[l].parent] + 1;
    if (layout.place[l] < 0) continue;
    layout.place[l] = static_cast<int>(layout.own.size());
    layout.own.push_back(l);
  }
  return layout;
}

}  // namespace

std::vector<Headroom> headroom(const HeadroomTask& task, int workers) {
  const Layout layout = layout_of(task);
  const std::size_t steps = task.loads.steps(), own = layout.own.size();
  Estimates estimates{{2 * own, steps}, std::vector<std::uint8_t>(steps)};
  const auto blocks = blocks_of(steps);
  std::vector<std::vector<Tightest>> parts(blocks.size());
  const auto estimate = ESSPLAN_DISPATCH(estimate_block);
  parallel_for(blocks.size(), workers,
               [&](std::size_t at, int) { parts[at] = estimate(task, layout, blocks[at], estimates); });
  std::vector<Tightest> tightest(own);
  for (const auto& part : parts) {
    for (std::size_t at = 0; at < 6 * own; ++at) {
      tightest[at / 6][at % 6 / 2][at % 2].offer(part[at / 6][at % 6 / 2][at % 2]);
    }
  }

  std::vector<Headroom> found(task.tree.size());
  std::vector<std::unique_ptr<Probe>> probes(std::max(workers, 1));
  parallel_for(own, workers, [&](std::size_t place, int worker) {
    const int node = layout.own[place];
    if (node == 0 || task.tree[node].busless) return;
    if (!probes[worker]) probes[worker] = ESSPLAN_DISPATCH(make_probe)(task, layout);
    found[node] = NodeSearch(task, layout, estimates, tightest, *probes[worker], node).run();
  });
  return found;
}

}  // namespace essplan::assess
