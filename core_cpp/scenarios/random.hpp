// Philox4x64-10 (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3", 2011).
// A block of random bits is a function of a key and a counter alone, so a draw does not depend on
// which thread makes it, or on what else has been drawn.
#pragma once

#include <array>
#include <cstdint>
#include <span>

namespace essplan {

using PhiloxKey = std::array<std::uint64_t, 2>;
using PhiloxBlock = std::array<std::uint64_t, 4>;

PhiloxBlock philox(PhiloxKey key, PhiloxBlock counter);

// Independent standard normal draws from the counters (0, scenario, stream, 0), (1, scenario, stream, 0), ...
void draw_normals(PhiloxKey key, std::uint64_t scenario, std::uint64_t stream, std::span<double> out);

}  // namespace essplan
