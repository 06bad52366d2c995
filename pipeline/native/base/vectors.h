// Vectors of LANES floats, for the files that are built once for each instruction set. Those files must share no inline
// function with others, so all of this has internal linkage.
#pragma once

#include <cstdint>

namespace kikitori {
namespace {

// These may point into any array of floats, such as NumPy's, which is aligned to only 4 bytes. They must be typedefs:
// Clang ignores `aligned` in a `using` alias, and then emits aligned loads that crash.
typedef float Vector __attribute__((vector_size(LANES * 4), aligned(4), may_alias));
typedef std::int32_t Bits __attribute__((vector_size(LANES * 4), aligned(4), may_alias));
static_assert(alignof(Vector) == 4 && alignof(Bits) == 4, "the compiler ignored the alignment of the vector types");

inline Vector larger(Vector a, Vector b) { return a > b ? a : b; }
inline Vector broadcast(float value) { return value - Vector{}; }

// For x <= 0, by the Taylor series of the fraction. The floor keeps later products from going subnormal.
inline Vector power_of_two(Vector x) {
  x = larger(x, broadcast(-80));
  const Bits whole = __builtin_convertvector(x - 0.5f, Bits);
  const Vector y = (x - __builtin_convertvector(whole, Vector)) * 0.69314718f;
  const Vector fraction = 1.f + y * (1.f + y * (1.f / 2 + y * (1.f / 6 + y * (1.f / 24))));
  return fraction * reinterpret_cast<Vector>((whole + 127) << 23);
}

// Swaps each lane with the one whose index differs in the bit `Distance`.
template <int Distance>
inline Vector exchange(Vector v) {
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
    return sum_of_lanes<Distance / 2>(v + exchange<Distance>(v));
}

template <int Distance = LANES / 2>
inline float largest_lane(Vector v) {
  if constexpr (Distance == 0)
    return v[0];
  else
    return largest_lane<Distance / 2>(larger(v, exchange<Distance>(v)));
}

}  // namespace
}  // namespace kikitori
