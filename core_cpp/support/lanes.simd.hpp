// Eight doubles that are worked on together. The count is the same for every instruction set, and each
// operation rounds as IEEE 754 says, so all of them give the same bits. Include after simd_begin.hpp.
#pragma once

namespace essplan::ESSPLAN_ISA {

constexpr int lane_count = 8;

struct alignas(64) Lanes {
  using Native = double __attribute__((vector_size(ESSPLAN_VECTOR_BYTES)));
  static constexpr int parts = lane_count * sizeof(double) / ESSPLAN_VECTOR_BYTES;
  Native part[parts];

  Lanes() = default;
  Lanes(double value) {
    for (auto& native : part) native = value - Native{};
  }
  Lanes(const Lanes&) = default;
  // GCC would copy the struct 16 bytes at a time, and a load that spans two stores stalls.
  Lanes& operator=(const Lanes& other) {
    for (int i = 0; i < parts; ++i) part[i] = other.part[i];
    return *this;
  }
  double& operator[](int lane) { return reinterpret_cast<double*>(part)[lane]; }
  double operator[](int lane) const { return reinterpret_cast<const double*>(part)[lane]; }
};

#define ESSPLAN_LANEWISE(expression)                               \
  Lanes out;                                                       \
  for (int i = 0; i < Lanes::parts; ++i) out.part[i] = expression; \
  return out

inline Lanes operator+(const Lanes& a, const Lanes& b) { ESSPLAN_LANEWISE(a.part[i] + b.part[i]); }
inline Lanes operator-(const Lanes& a, const Lanes& b) { ESSPLAN_LANEWISE(a.part[i] - b.part[i]); }
inline Lanes operator*(const Lanes& a, const Lanes& b) { ESSPLAN_LANEWISE(a.part[i] * b.part[i]); }
inline Lanes operator/(const Lanes& a, const Lanes& b) { ESSPLAN_LANEWISE(a.part[i] / b.part[i]); }
inline Lanes operator-(const Lanes& a) { ESSPLAN_LANEWISE(-a.part[i]); }

// a > b ? yes : no, so a NaN in the comparison gives `no`.
inline Lanes if_greater(const Lanes& a, const Lanes& b, const Lanes& yes, const Lanes& no) {
  ESSPLAN_LANEWISE(a.part[i] > b.part[i] ? yes.part[i] : no.part[i]);
}

#undef ESSPLAN_LANEWISE

inline void operator+=(Lanes& a, const Lanes& b) { a = a + b; }
inline void operator-=(Lanes& a, const Lanes& b) { a = a - b; }
inline void operator*=(Lanes& a, const Lanes& b) { a = a * b; }

// A NaN in `b` is passed on; one in `a` is not.
inline Lanes max(const Lanes& a, const Lanes& b) { return if_greater(a, b, a, b); }
inline Lanes min(const Lanes& a, const Lanes& b) { return if_greater(b, a, a, b); }
inline Lanes abs(const Lanes& a) { return max(-a, a); }
inline Lanes square(const Lanes& a) { return a * a; }

inline Lanes root(const Lanes& a) {
  Lanes out;
#if ESSPLAN_VECTOR_BYTES == 64 && !defined(__clang__)
  // GCC would take the loop in two halves, and a load that spans two stores stalls.
  constexpr int usual_rounding = 4;
  out.part[0] = __builtin_ia32_sqrtpd512_mask(a.part[0], a.part[0], -1, usual_rounding);
#else
  for (int lane = 0; lane < lane_count; ++lane) out[lane] = std::sqrt(a[lane]);
#endif
  return out;
}

// Whether any lane is above the limit. A lane that holds NaN is not.
inline bool any_above(const Lanes& a, double limit) {
  bool found = false;
  for (int lane = 0; lane < lane_count; ++lane) found |= a[lane] > limit;
  return found;
}

inline void fill(std::vector<Lanes>& values, double value) {
  const Lanes spread = value;
  for (auto& entry : values) entry = spread;
}

// The largest value offered in each lane, and the tag that came with it.
struct Largest {
  Lanes value, tag;

  Largest() : value(-std::numeric_limits<double>::infinity()), tag(0.0) {}
  void offer(const Lanes& candidate, double candidate_tag) {
    tag = if_greater(candidate, value, candidate_tag, tag);
    value = max(candidate, value);
  }
  int index(int lane) const { return static_cast<int>(tag[lane]); }
};

}  // namespace essplan::ESSPLAN_ISA
