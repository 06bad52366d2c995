#include "names/similar_names.h"

#include <algorithm>

namespace kikitori {
namespace {

// A place past the end leaves the sound whole.
std::uint64_t hash_without(const std::u32string& sound, std::size_t place) {
  std::uint64_t hash = 0;
  for (std::size_t i = 0; i < sound.size(); ++i) {
    if (i != place) hash = (hash + sound[i]) * 0x9E3779B97F4A7C15;
  }
  return hash;
}

bool within_one_edit(const std::u32string& one, const std::u32string& other) {
  const auto start = std::mismatch(one.begin(), one.end(), other.begin(), other.end()).first - one.begin();
  const auto end = std::mismatch(one.rbegin(), one.rend() - start, other.rbegin(), other.rend() - start).first;
  return std::max(one.size(), other.size()) <= static_cast<std::size_t>(start + (end - one.rbegin())) + 1;
}

}  // namespace

void SimilarNames::add(Index name, std::u32string sound) {
  for (std::size_t place = 0; place <= sound.size(); ++place) {
    index_.emplace(hash_without(sound, place), static_cast<Index>(listed_.size()));
  }
  listed_.push_back({name, std::move(sound)});
}

bool SimilarNames::has_other_than(Index name, const std::u32string& sound) const {
  for (std::size_t place = 0; place <= sound.size(); ++place) {
    for (auto [found, end] = index_.equal_range(hash_without(sound, place)); found != end; ++found) {
      const Listed& own = listed_[found->second];
      if (own.name != name && within_one_edit(sound, own.sound)) return true;
    }
  }
  return false;
}

}  // namespace kikitori
