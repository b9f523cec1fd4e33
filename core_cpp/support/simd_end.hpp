// Closes what simd_begin.hpp opened.

#if ESSPLAN_VECTOR_BYTES > 16
#if defined(__clang__)
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
#endif
