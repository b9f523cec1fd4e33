#include "scenarios/random.hpp"

#include <cmath>

namespace essplan {
namespace {

// Uniform on [-1, 1).
double signed_unit(std::uint64_t bits) {
  return static_cast<double>(static_cast<std::int64_t>(bits) >> 11) * 0x1p-52;
}

}  // namespace

PhiloxBlock philox(PhiloxKey key, PhiloxBlock counter) {
  using Wide = unsigned __int128;
  for (int round = 0; round < 10; ++round) {
    const Wide first = Wide{0xD2E7470EE14C6C93} * counter[0];
    const Wide second = Wide{0xCA5A826395121157} * counter[2];
    counter = {
        static_cast<std::uint64_t>(second >> 64) ^ counter[1] ^ key[0], static_cast<std::uint64_t>(second),
        static_cast<std::uint64_t>(first >> 64) ^ counter[3] ^ key[1], static_cast<std::uint64_t>(first)};
    key[0] += 0x9E3779B97F4A7C15;
    key[1] += 0xBB67AE8584CAA73B;
  }
  return counter;
}

// Marsaglia's polar method: a point in the unit disc gives two draws.
void draw_normals(PhiloxKey key, std::uint64_t scenario, std::uint64_t stream, std::span<double> out) {
  std::size_t drawn = 0;
  for (std::uint64_t block = 0; drawn < out.size(); ++block) {
    const PhiloxBlock bits = philox(key, {block, scenario, stream, 0});
    for (std::size_t word = 0; word < bits.size() && drawn < out.size(); word += 2) {
      const double x = signed_unit(bits[word]);
      const double y = signed_unit(bits[word + 1]);
      const double square = x * x + y * y;
      if (square >= 1.0 || square == 0.0) continue;
      const double scale = std::sqrt(-2.0 * std::log(square) / square);
      out[drawn++] = x * scale;
      if (drawn < out.size()) out[drawn++] = y * scale;
    }
  }
}

}  // namespace essplan
