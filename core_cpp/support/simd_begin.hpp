// Opens the part of a *.simd.cpp file that is compiled for one instruction set; simd_end.hpp closes it.
// Code in between lives in namespace essplan::ESSPLAN_ISA. Include ordinary headers before this one:
// compiled with wider instructions, their inline functions could be linked into the portable path.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <numbers>
#include <span>
#include <utility>
#include <vector>

#if defined(__x86_64__) && defined(ESSPLAN_ISA_avx512)
#define ESSPLAN_VECTOR_BYTES 64
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx512dq,prefer-vector-width=512")
#endif
#elif defined(__x86_64__) && defined(ESSPLAN_ISA_avx2)
#define ESSPLAN_VECTOR_BYTES 32
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2")
#endif
#else
#define ESSPLAN_VECTOR_BYTES 16
#endif
