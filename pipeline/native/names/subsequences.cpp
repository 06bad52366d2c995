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
    std::vector<Path> longer;
    for (Path& path : paths) {
      const bool was_kept = !path.kept.empty() && path.kept.back() == word - 1;
      const double keeping = scores.keep[word] + (was_kept ? 0 : scores.resume[word]);
      longer.push_back({path.score + keeping, path.kept, path.letters + letters[word]});
      longer.back().kept.push_back(word);
      path.score += was_kept ? scores.stop[word] : 0;
      longer.push_back(std::move(path));
    }
    if (longer.size() > beam) {
      std::stable_sort(longer.begin(), longer.end(), [](const Path& a, const Path& b) { return a.score > b.score; });
      longer.resize(beam);
    }
    paths = std::move(longer);
  }
  return paths;
}

}  // namespace

std::vector<Subsequence> likeliest_subsequences(const std::vector<Index>& letters, const DropScores& scores,
                                                std::size_t most, double least) {
  std::vector<Subsequence> found;
  double top = -std::numeric_limits<double>::infinity(), total = 0;
  for (Path& path : best_paths(letters, scores, most + 2)) {  // with room for the whole name and the empty one
    if (path.kept.empty() || path.kept.size() == letters.size()) continue;
    const double score = path.score + scores.length[std::min(path.letters, scores.length.size() - 1)];
    found.emplace_back(std::move(path.kept), score);
    top = std::max(top, score);
  }
  for (Subsequence& own : found) total += own.second = std::exp(own.second - top);
  for (Subsequence& own : found) own.second /= total;
  const auto is_unlikely = [least](const Subsequence& own) { return own.second < least; };
  found.erase(std::remove_if(found.begin(), found.end(), is_unlikely), found.end());
  return found;
}

}  // namespace kikitori
