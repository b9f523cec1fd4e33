// Moves snapshots between the callers' arrays and the vector lanes.
#pragma once

#include "support/lanes.simd.hpp"

namespace essplan::ESSPLAN_ISA {

using Snapshots = std::array<std::size_t, lane_count>;

// Lanes past the end repeat the last snapshot, so that they always hold a real problem.
inline Snapshots consecutive(std::size_t first, std::size_t end) {
  Snapshots snapshots;
  for (int lane = 0; lane < lane_count; ++lane) snapshots[lane] = std::min(first + lane, end - 1);
  return snapshots;
}

inline Lanes gather(const double* values, const Snapshots& rows, std::size_t width, std::size_t column) {
  Lanes out;
  for (int lane = 0; lane < lane_count; ++lane) out[lane] = values[rows[lane] * width + column];
  return out;
}

inline void scatter(const Lanes& from, double* values, const Snapshots& rows, std::size_t width,
                    std::size_t column) {
  for (int lane = 0; lane < lane_count; ++lane) values[rows[lane] * width + column] = from[lane];
}

inline void add_prosumption(const Prosumption& source, const Snapshots& snapshots, std::vector<Lanes>& p,
                            std::vector<Lanes>& q) {
  const std::size_t width = source.node.size();
  for (std::size_t column = 0; column < width; ++column) {
    p[source.node[column]] += gather(source.p, snapshots, width, column);
    q[source.node[column]] += gather(source.q, snapshots, width, column);
  }
}

inline void load_injections(const Injections& source, const Snapshots& snapshots, std::vector<Lanes>& p,
                            std::vector<Lanes>& q) {
  fill(p, 0.0);
  fill(q, 0.0);
  add_prosumption(source.prosumption, snapshots, p, q);
  add_prosumption(source.storage, snapshots, p, q);
  if (source.adjustments.empty()) return;
  for (int lane = 0; lane < lane_count; ++lane) {
    for (const auto& entry :
         std::ranges::equal_range(source.adjustments, snapshots[lane], {}, &Adjustment::snapshot)) {
      p[entry.node][lane] += entry.p;
      q[entry.node][lane] += entry.q;
    }
  }
}

}  // namespace essplan::ESSPLAN_ISA
