#include "names/similar_names.h"

#include <algorithm>

namespace kikitori {
namespace {

// Hashes a reading with the kana at `position` deleted. A position past the end deletes nothing.
std::uint64_t hash_without(const std::u32string& reading, std::size_t position) {
  std::uint64_t hash = 0;
  for (std::size_t i = 0; i < reading.size(); ++i) {
    if (i != position) hash = (hash + reading[i]) * 0x9E3779B97F4A7C15;
  }
  return hash;
}

bool within_one_edit(const std::u32string& one, const std::u32string& other) {
  const auto start = std::mismatch(one.begin(), one.end(), other.begin(), other.end()).first - one.begin();
  const auto end = std::mismatch(one.rbegin(), one.rend() - start, other.rbegin(), other.rend() - start).first;
  return std::max(one.size(), other.size()) <= static_cast<std::size_t>(start + (end - one.rbegin())) + 1;
}

}  // namespace

void SimilarNames::add(Index name, std::u32string reading) {
  for (std::size_t position = 0; position <= reading.size(); ++position) {
    index_.emplace(hash_without(reading, position), static_cast<Index>(entries_.size()));
  }
  entries_.push_back({name, std::move(reading)});
}

bool SimilarNames::has_other_than(Index name, const std::u32string& reading) const {
  for (std::size_t position = 0; position <= reading.size(); ++position) {
    for (auto [found, end] = index_.equal_range(hash_without(reading, position)); found != end; ++found) {
      const Entry& candidate = entries_[found->second];
      if (candidate.name != name && within_one_edit(reading, candidate.reading)) return true;
    }
  }
  return false;
}

}  // namespace kikitori
