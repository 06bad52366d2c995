// The likeliest ways to keep some words of a name, and drop the others.
#pragma once

#include <utility>
#include <vector>

#include "base/types.h"

namespace kikitori {

// As `Scores` in names/dropping.py.
struct DropScores {
  std::vector<double> keep, stop, resume, length;
};

using Subsequence = std::pair<std::vector<Index>, double>;

// Proper subsequences of words with so many `letters`. Of more than `most`, a beam finds the best. Their probabilities
// sum to 1, before those under `least` are left out.
std::vector<Subsequence> likeliest_subsequences(const std::vector<Index>& letters, const DropScores& scores,
                                                std::size_t most, double least);

}  // namespace kikitori
