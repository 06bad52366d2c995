// Finds the likeliest abbreviations of a name that keep some of its words and drop the others.
#pragma once

#include <utility>
#include <vector>

#include "base/types.h"

namespace kikitori {

// The terms of the score of an abbreviation, as natural logarithms.
struct DropScores {
  std::vector<double> keep;    // for each word: keeping it
  std::vector<double> stop;    // for each word: dropping it after a kept word
  std::vector<double> resume;  // for each word: keeping it after a dropped word
  std::vector<double> length;  // by the number of letters kept; the last also serves for any more
};

// The indices of the kept words, and the probability of that choice.
using Subsequence = std::pair<std::vector<Index>, double>;

// Returns subsequences of a name's words, other than the whole name and the empty one. `letters` has the length of each
// word. If there are more than `max_count`, a beam search keeps about that many. Their probabilities are normalised to
// sum to 1, and then those below `min_probability` are left out.
std::vector<Subsequence> likeliest_subsequences(const std::vector<Index>& letters, const DropScores& scores,
                                                std::size_t max_count, double min_probability);

}  // namespace kikitori
