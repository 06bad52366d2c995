#include "search/trellis.h"

#include <cmath>

namespace kikitori {

void Trellis::reset(State start) {
  records_.assign(1, {0, kNone, 0, kNone, start, 0, 0});
  junction_count_ = 1;
}

Index Trellis::add(const WordRecord& record) {
  records_.push_back(record);
  return records_.size() - 1;
}

std::vector<double> Trellis::losses(const std::vector<PathEnd>& path_ends, double beam) const {
  std::vector<double> losses(records_.size(), INFINITY);
  // For each junction, the score that a record there would need for a loss of 0.
  std::vector<double> lossless_scores(junction_count_, INFINITY);
  const auto continue_from = [&](Index record, double loss) {
    losses[record] = std::min(losses[record], loss);  // not recomputed, so rounding never cuts a path in two
    double& lossless_score = lossless_scores[records_[record].junction];
    lossless_score = std::min(lossless_score, records_[record].score + loss);
  };
  for (const PathEnd& path_end : path_ends)
    if (path_end.loss <= beam) continue_from(path_end.record, path_end.loss);
  for (Index i = records_.size(); i-- > 1;) {
    const double loss = std::min(losses[i], std::max(0.0, lossless_scores[records_[i].junction] - records_[i].score));
    if (loss > beam || std::isinf(loss)) continue;
    losses[i] = loss;
    continue_from(records_[i].previous, loss);
  }
  return losses;
}

std::vector<Index> Trellis::prune(const std::vector<PathEnd>& path_ends, double beam) {
  const std::vector<double> loss = losses(path_ends, beam);
  std::vector<Index> renumbered(records_.size(), kNone), junctions(junction_count_, kNone);
  Index kept = 0;
  junction_count_ = 0;
  for (Index i = 0; i < records_.size(); ++i) {
    if (i > 0 && std::isinf(loss[i])) continue;
    WordRecord record = records_[i];
    if (i > 0) record.previous = renumbered[record.previous];
    if (junctions[record.junction] == kNone) junctions[record.junction] = new_junction();
    record.junction = junctions[record.junction];
    records_[kept] = record;
    renumbered[i] = kept++;
  }
  records_.resize(kept);
  return renumbered;
}

}  // namespace kikitori
