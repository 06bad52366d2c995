// A hash map from 64-bit keys to indices, with linear probing. The search clears one on every frame, so clearing takes
// constant time: it starts a new generation, and cells of older generations count as empty.
#pragma once

#include "base/huge_pages.h"
#include "base/types.h"

namespace kikitori {

class IndexMap {
 public:
  // Returns the value of `key`, inserting kNone if the key is new. The reference is valid until the next call.
  Index& operator[](std::uint64_t key) {
    if (size_ * 2 > mask_) grow();
    Cell& cell = locate(key);
    if (cell.generation != generation_) {
      cell = {key, kNone, generation_};
      ++size_;
    }
    return cell.value;
  }

  void clear() {
    // Shrink a sparse table, or one crowded frame would leave it too large for the CPU cache.
    if (size_ * 16 < mask_ && mask_ > 255) {
      cells_.resize(cells_.size() / 2);
      mask_ /= 2;
      ++shift_;
    }
    size_ = 0;
    if (++generation_ == 0) *this = IndexMap();
  }

 private:
  struct Cell {
    std::uint64_t key;
    Index value;
    Index generation;
  };

  Cell& locate(std::uint64_t key) {
    std::size_t i = (key * 0x9E3779B97F4A7C15ull) >> shift_;
    while (cells_[i].generation == generation_ && cells_[i].key != key) i = (i + 1) & mask_;
    return cells_[i];
  }

  [[gnu::noinline]] void grow() {
    LargeVector<Cell> old(cells_.size() * 2);
    old.swap(cells_);
    mask_ = cells_.size() - 1;
    --shift_;
    for (const Cell& cell : old)
      if (cell.generation == generation_) locate(cell.key) = cell;
  }

  LargeVector<Cell> cells_ = LargeVector<Cell>(256);
  std::size_t mask_ = 255, size_ = 0;
  int shift_ = 56;
  Index generation_ = 1;
};

}  // namespace kikitori
