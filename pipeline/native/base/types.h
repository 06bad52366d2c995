// Small types that all native code shares. Every score is a log10.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>

namespace kikitori {

using Index = std::uint32_t;
using Frame = std::uint32_t;

constexpr Index kNone = std::numeric_limits<Index>::max();
constexpr float kImpossible = -std::numeric_limits<float>::infinity();

// A read-only array that someone else owns, often a memory-mapped file.
template <typename T>
struct View {
  const T* data = nullptr;
  std::size_t size = 0;

  const T& operator[](std::size_t i) const { return data[i]; }
  const T* begin() const { return data; }
  const T* end() const { return data + size; }
};

struct Range {
  Index first = 0, end = 0;
};

inline std::uint64_t pair_key(Index high, Index low) { return std::uint64_t{high} << 32 | low; }

}  // namespace kikitori
