#include "names/subsequences.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace kikitori {
namespace {

struct Path {
  double score;
  std::vector<Index> kept;
  std::size_t letters;
};

std::vector<Path> best_paths(const std::vector<Index>& letters, const DropScores& scores, std::size_t beam) {
  std::vector<Path> paths{{scores.keep[0], {0}, letters[0]}, {0, {}, 0}};
  for (Index word = 1; word < letters.size(); ++word) {
    std::vector<Path> extended;
    for (Path& path : paths) {
      const bool was_kept = !path.kept.empty() && path.kept.back() == word - 1;
      const double keep_score = scores.keep[word] + (was_kept ? 0 : scores.resume[word]);
      extended.push_back({path.score + keep_score, path.kept, path.letters + letters[word]});
      extended.back().kept.push_back(word);
      path.score += was_kept ? scores.stop[word] : 0;
      extended.push_back(std::move(path));
    }
    if (extended.size() > beam) {
      std::stable_sort(extended.begin(), extended.end(),
                       [](const Path& a, const Path& b) { return a.score > b.score; });
      extended.resize(beam);
    }
    paths = std::move(extended);
  }
  return paths;
}

}  // namespace

std::vector<Subsequence> likeliest_subsequences(const std::vector<Index>& letters, const DropScores& scores,
                                                std::size_t max_count, double min_probability) {
  std::vector<Subsequence> found;
  double best_score = -std::numeric_limits<double>::infinity(), total = 0;
  // The beam has room for the whole name and the empty one too.
  for (Path& path : best_paths(letters, scores, max_count + 2)) {
    if (path.kept.empty() || path.kept.size() == letters.size()) continue;
    const double score = path.score + scores.length[std::min(path.letters, scores.length.size() - 1)];
    found.emplace_back(std::move(path.kept), score);
    best_score = std::max(best_score, score);
  }
  for (Subsequence& subsequence : found) total += subsequence.second = std::exp(subsequence.second - best_score);
  for (Subsequence& subsequence : found) subsequence.second /= total;
  const auto is_unlikely = [min_probability](const Subsequence& subsequence) {
    return subsequence.second < min_probability;
  };
  found.erase(std::remove_if(found.begin(), found.end(), is_unlikely), found.end());
  return found;
}

}  // namespace kikitori
