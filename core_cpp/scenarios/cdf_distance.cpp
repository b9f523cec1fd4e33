#include "scenarios/cdf_distance.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <functional>

namespace essplan {
namespace {

using Entry = CdfDistance::Entry;
using AtLevels = CdfDistance::AtLevels;
constexpr auto levels = CdfDistance::levels;

constexpr double slack = 1e-10;  // fifty probabilities of 0.001 reach 0.05, however they round
constexpr std::size_t bins = 256;
constexpr std::size_t columns_per_tile = 16;
constexpr std::size_t columns_per_task = 256;

struct Summary {
  double low, high, deviation;
};

Summary summarise(std::span<const double> values, std::span<const double> probability) {
  double low = values[0], high = values[0], mean = 0.0, square = 0.0;
  for (std::size_t s = 0; s < values.size(); ++s) {
    const double offset = values[s] - values[0];
    low = std::min(low, values[s]);
    high = std::max(high, values[s]);
    mean += probability[s] * offset;
    square += probability[s] * offset * offset;
  }
  return {low, high, std::sqrt(std::max(0.0, square - mean * mean))};
}

// A histogram shows which bin holds each quantile, and only those bins are sorted.
AtLevels quantiles(std::span<const double> values, std::span<const double> probability, Summary summary) {
  const double scale = (bins - 1) / (summary.high - summary.low);
  std::vector<std::uint8_t> bin_of(values.size());
  std::array<double, bins> mass{};
  for (std::size_t s = 0; s < values.size(); ++s) {
    bin_of[s] = static_cast<std::uint8_t>((values[s] - summary.low) * scale);
    mass[bin_of[s]] += probability[s];
  }
  AtLevels found{};
  std::vector<Entry> inside;
  std::size_t bin = 0;
  double below = 0.0;
  for (std::size_t level = 0; level < levels.size(); ++level) {
    while (bin + 1 < bins && below + mass[bin] < levels[level] - slack) below += mass[bin++];
    inside.clear();
    const std::uint8_t* const end = bin_of.data() + bin_of.size();
    for (const std::uint8_t* at = bin_of.data(); at < end; ++at) {
      at = static_cast<const std::uint8_t*>(std::memchr(at, static_cast<int>(bin), end - at));
      if (at == nullptr) break;
      inside.push_back({values[at - bin_of.data()], static_cast<int>(at - bin_of.data())});
    }
    std::ranges::sort(inside, {}, &Entry::value);
    double reached = below;
    for (const Entry& entry : inside) {
      found[level] = entry.value;
      reached += probability[entry.scenario];
      if (reached >= levels[level] - slack) break;
    }
  }
  return found;
}

AtLevels quantiles_of_sorted(const std::vector<Entry>& sorted, const std::vector<double>& probability) {
  AtLevels found{};
  std::size_t index = 0;
  double reached = probability[sorted[0].scenario];
  for (std::size_t level = 0; level < levels.size(); ++level) {
    while (reached < levels[level] - slack && index + 1 < sorted.size())
      reached += probability[sorted[++index].scenario];
    found[level] = sorted[index].value;
  }
  return found;
}

void insert_sorted(std::vector<Entry>& sorted, Entry entry) {
  std::size_t place = sorted.size();
  sorted.emplace_back();
  for (; place > 0 && sorted[place - 1].value > entry.value; --place) sorted[place] = sorted[place - 1];
  sorted[place] = entry;
}

}  // namespace

CdfDistance::CdfDistance(Table full, std::span<const double> probability, std::span<const double> copies,
                         Table pool, int workers)
    : pool_(pool), workers_(workers), marginals_(full.columns), held_(pool.rows) {
  parallel_ranges(full.columns, columns_per_tile, workers, [&](std::size_t begin, std::size_t end) {
    std::vector<double> tile((end - begin) * full.rows);
    for (std::size_t s = 0; s < full.rows; ++s) {
      for (std::size_t h = begin; h < end; ++h) tile[(h - begin) * full.rows + s] = full.row(s)[h];
    }
    for (std::size_t h = begin; h < end; ++h) {
      const auto values = std::span(tile).subspan((h - begin) * full.rows, full.rows);
      const Summary summary = summarise(values, probability);
      if (!std::isnormal(summary.deviation * summary.deviation)) continue;
      Marginal& marginal = marginals_[h];
      marginal.copies = copies[h];
      marginal.quantile = quantiles(values, probability, summary);
      for (std::size_t level = 0; level < levels.size(); ++level) {
        const double denominator = std::max(std::abs(marginal.quantile[level]), summary.deviation);
        marginal.weight[level] = copies[h] / (denominator * denominator);
      }
    }
  });
  for (const Marginal& marginal : marginals_) variables_ += marginal.copies;
}

double CdfDistance::operator()(const Selection& reduced) {
  if (variables_ == 0.0) return 0.0;
  std::vector<double> probability(pool_.rows);
  std::vector<char> wanted(pool_.rows);
  std::vector<int> joining;
  for (std::size_t index = 0; index < reduced.scenario.size(); ++index) {
    const int scenario = reduced.scenario[index];
    if (!held_[scenario] && !wanted[scenario]) joining.push_back(scenario);
    wanted[scenario] = 1;
    probability[scenario] += reduced.probability[index];
  }
  const bool any_leaves = !std::ranges::equal(held_, wanted, std::less_equal{});
  held_ = wanted;

  std::vector<AtLevels> sums(marginals_.size() / columns_per_task + 1);
  parallel_ranges(marginals_.size(), columns_per_task, workers_, [&](std::size_t begin, std::size_t end) {
    AtLevels sum{};
    for (std::size_t h = begin; h < end; ++h) {
      Marginal& marginal = marginals_[h];
      if (any_leaves)
        std::erase_if(marginal.sorted, [&](const Entry& entry) { return !wanted[entry.scenario]; });
      for (const int scenario : joining) insert_sorted(marginal.sorted, {pool_.row(scenario)[h], scenario});
      const AtLevels found = quantiles_of_sorted(marginal.sorted, probability);
      for (std::size_t level = 0; level < levels.size(); ++level) {
        const double miss = found[level] - marginal.quantile[level];
        sum[level] += marginal.weight[level] * miss * miss;
      }
    }
    sums[begin / columns_per_task] = sum;
  });

  double distance = 0.0;
  for (std::size_t level = 0; level < levels.size(); ++level) {
    double total = 0.0;
    for (const AtLevels& sum : sums) total += sum[level];
    distance += std::sqrt(total / variables_) / levels.size();
  }
  return distance;
}

}  // namespace essplan
