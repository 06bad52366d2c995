// Finds names whose readings are within one edit of a given reading, without comparing all pairs (section 4.4 of Mori
// and others).
#pragma once

#include <string>
#include <unordered_map>
#include <vector>

#include "base/types.h"

namespace kikitori {

// Indexes each reading as it is, and with each one kana deleted. Two readings within one edit share such a key.
class SimilarNames {
 public:
  void add(Index name, std::u32string reading);
  // Returns whether any name but `name` has a reading within one edit of `reading`.
  bool has_other_than(Index name, const std::u32string& reading) const;

 private:
  struct Entry {
    Index name;
    std::u32string reading;
  };
  std::vector<Entry> entries_;
  std::unordered_multimap<std::uint64_t, Index> index_;
};

}  // namespace kikitori
