// Small types that all native code shares. Scores and log probabilities are in log10 unless a comment says otherwise.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>

namespace kikitori {

using Index = std::uint32_t;
using Frame = std::uint32_t;

constexpr Index kNone = std::numeric_limits<Index>::max();
constexpr float kNegInf = -std::numeric_limits<float>::infinity();  // the score of what is impossible

// A read-only span of an array that is owned elsewhere, often by a memory-mapped file.
template <typename T>
struct View {
  const T* data = nullptr;
  std::size_t size = 0;

  const T& operator[](std::size_t i) const { return data[i]; }
  const T* begin() const { return data; }
  const T* end() const { return data + size; }
};

// The indices from `first` up to, but not including, `end`.
struct Range {
  Index first = 0, end = 0;
};

// Packs two indices into one key for an IndexMap.
inline std::uint64_t pair_key(Index high, Index low) { return std::uint64_t{high} << 32 | low; }

}  // namespace kikitori
