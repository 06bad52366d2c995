// Which names sound within one kana of a candidate, without comparing all pairs (section 4.4 of Mori and others).
#pragma once

#include <string>
#include <unordered_map>
#include <vector>

#include "base/types.h"

namespace kikitori {

// Two sounds within one edit become equal when each loses at most one kana, so those are the keys of the index.
class SimilarNames {
 public:
  void add(Index name, std::u32string sound);
  bool has_other_than(Index name, const std::u32string& sound) const;

 private:
  struct Listed {
    Index name;
    std::u32string sound;
  };
  std::vector<Listed> listed_;
  std::unordered_multimap<std::uint64_t, Index> index_;
};

}  // namespace kikitori
