#include "scenarios/medoids.hpp"

#include "support/simd_begin.hpp"

namespace essplan::ESSPLAN_ISA {

void add_swap_term(SwapTerm term, const double* __restrict distance, std::size_t count,
                   double* __restrict gain, double* __restrict loss) {
  typedef double Lanes __attribute__((vector_size(ESSPLAN_VECTOR_BYTES), aligned(8), may_alias));
  constexpr std::size_t lanes = sizeof(Lanes) / sizeof(double);
  const double room = term.d2 - term.d1;
  const Lanes zeros{}, rooms = zeros + room;
  std::size_t c = 0;
  for (; c + lanes <= count; c += lanes) {
    const Lanes extra = *reinterpret_cast<const Lanes*>(distance + c) - term.d1;
    const Lanes saved = extra < zeros ? extra : zeros;
    *reinterpret_cast<Lanes*>(gain + c) += term.weight * saved;
    *reinterpret_cast<Lanes*>(loss + c) += term.weight * ((extra < rooms ? extra : rooms) - saved);
  }
  for (; c < count; ++c) {
    const double extra = distance[c] - term.d1;
    const double saved = extra < 0.0 ? extra : 0.0;
    gain[c] += term.weight * saved;
    loss[c] += term.weight * ((extra < room ? extra : room) - saved);
  }
}

}  // namespace essplan::ESSPLAN_ISA

#include "support/simd_end.hpp"
