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

std::vector<double> Trellis::losses(const std::vector<Tip>& tips, double beam) const {
  std::vector<double> losses(records_.size(), INFINITY);
  // The score with which a record in this junction would lose nothing.
  std::vector<double> par(junction_count_, INFINITY);
  const auto go_on_from = [&](Index record, double loss) {
    losses[record] = std::min(losses[record], loss);  // exact, so that rounding never cuts a path in two
    double& junction_par = par[records_[record].junction];
    junction_par = std::min(junction_par, records_[record].score + loss);
  };
  for (const Tip& tip : tips)
    if (tip.loss <= beam) go_on_from(tip.record, tip.loss);
  for (Index i = records_.size(); i-- > 1;) {
    const double loss = std::min(losses[i], std::max(0.0, par[records_[i].junction] - records_[i].score));
    if (loss > beam || std::isinf(loss)) continue;
    losses[i] = loss;
    go_on_from(records_[i].previous, loss);
  }
  return losses;
}

std::vector<Index> Trellis::prune(const std::vector<Tip>& tips, double beam) {
  const std::vector<double> loss = losses(tips, beam);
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
