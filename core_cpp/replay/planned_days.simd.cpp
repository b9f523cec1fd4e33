#include "replay/planned_days.hpp"

#include "grid/limit.hpp"

#include "support/simd_begin.hpp"

#include "replay/feeder.simd.hpp"

namespace essplan::ESSPLAN_ISA {

void observe_days(const Tree& tree, const replay::Days& planned, replay::Valuation& valuation) {
  const Prosumption &days = planned.drawn.prosumption, &storage = planned.drawn.storage;
  const replay::LinearGrid grid(tree, {});
  replay::GridState state;
  std::vector<replay::Power> loads;
  Feeder feeder(tree, planned.drawn);
  for (std::size_t first = 0; first < days.scenarios; first += lane_count) {
    feeder.take_days(first, 1);
    for (std::size_t step = 0; step < days.steps; ++step) {
      feeder.load(step);
      for (int lane = 0; lane < feeder.lanes; ++lane) {
        for (std::size_t b = 0, at = storage.offset(first + lane, step); b < storage.node.size(); ++b, ++at) {
          feeder.add(lane, storage.node[b], {storage.p[at], storage.q[at]});
        }
      }
      feeder.solve();
      for (int lane = 0; lane < feeder.lanes; ++lane) {
        if (std::isnan(feeder.connection_kw[lane])) {
          feeder.sweep.restart();  // The lane would stay without a solution.
          feeder.solve();
        }
        if (std::isnan(feeder.connection_kw[lane])) continue;
        feeder.read(lane, state);
        feeder.read_loads(lane, loads);
        valuation.observe(first + lane, step, grid, state, loads,
                          planned.plan_kw[(first + lane) * days.steps + step],
                          storage.p + storage.offset(first + lane, step));
      }
    }
  }
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
