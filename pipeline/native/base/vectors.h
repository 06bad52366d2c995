// SIMD vectors of LANES floats, for the kernels, which are compiled once for each instruction set. Everything here has
// internal linkage. Otherwise the linker could give every caller the copy of an inline function that needs AVX-512.
#pragma once

#include <cstdint>

namespace kikitori {
namespace {

// These may point into any array of floats, such as NumPy's, which is aligned to only 4 bytes. They must be typedefs:
// Clang ignores `aligned` in a `using` alias, and then emits aligned loads that crash.
typedef float Vector __attribute__((vector_size(LANES * 4), aligned(4), may_alias));
typedef std::int32_t Bits __attribute__((vector_size(LANES * 4), aligned(4), may_alias));
static_assert(alignof(Vector) == 4 && alignof(Bits) == 4, "the compiler ignored the alignment of the vector types");

inline Vector maximum(Vector a, Vector b) { return a > b ? a : b; }
inline Vector broadcast(float value) { return value - Vector{}; }

// Approximates 2^x for x <= 0, with a Taylor series for the fractional part. It clamps x at -80, which keeps later
// products from becoming subnormal, and so slow.
inline Vector power_of_two(Vector x) {
  x = maximum(x, broadcast(-80));
  const Bits exponent = __builtin_convertvector(x - 0.5f, Bits);
  const Vector y = (x - __builtin_convertvector(exponent, Vector)) * 0.69314718f;
  const Vector fraction = 1.f + y * (1.f + y * (1.f / 2 + y * (1.f / 6 + y * (1.f / 24))));
  return fraction * reinterpret_cast<Vector>((exponent + 127) << 23);
}

// Swaps each lane with the one whose index differs in the bit `Distance`.
template <int Distance>
inline Vector swap_lanes(Vector v) {
#define KIKITORI_FOUR(first) (first) ^ Distance, (first + 1) ^ Distance, (first + 2) ^ Distance, (first + 3) ^ Distance
#if LANES == 4
#define KIKITORI_INDICES KIKITORI_FOUR(0)
#elif LANES == 8
#define KIKITORI_INDICES KIKITORI_FOUR(0), KIKITORI_FOUR(4)
#else
#define KIKITORI_INDICES KIKITORI_FOUR(0), KIKITORI_FOUR(4), KIKITORI_FOUR(8), KIKITORI_FOUR(12)
#endif
#if defined(__clang__) || __GNUC__ >= 12
  return __builtin_shufflevector(v, v, KIKITORI_INDICES);
#else  // older GCC lacks that builtin, and Clang lacks this one
  return __builtin_shuffle(v, Bits{KIKITORI_INDICES});
#endif
#undef KIKITORI_INDICES
#undef KIKITORI_FOUR
}

template <int Distance = LANES / 2>
inline float sum_of_lanes(Vector v) {
  if constexpr (Distance == 0)
    return v[0];
  else
    return sum_of_lanes<Distance / 2>(v + swap_lanes<Distance>(v));
}

template <int Distance = LANES / 2>
inline float max_of_lanes(Vector v) {
  if constexpr (Distance == 0)
    return v[0];
  else
    return max_of_lanes<Distance / 2>(maximum(v, swap_lanes<Distance>(v)));
}

}  // namespace
}  // namespace kikitori
