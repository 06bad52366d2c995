#include "lm/exchange.h"

#include <algorithm>
#include <cmath>

namespace kikitori {
namespace {

constexpr Index kTableSize = 1 << 16;

}  // namespace

Exchange::Exchange(Neighbours following, Neighbours preceding, std::vector<Index> classes, Index class_count)
    : classes_(std::move(classes)), class_sizes_(class_count), class_count_(class_count), n_log_n_table_(kTableSize) {
  for (Index count = 1; count < kTableSize; ++count) n_log_n_table_[count] = count * std::log(count);
  sides_[0].neighbours = following;
  sides_[1].neighbours = preceding;
  for (Side& side : sides_) {
    side.pairs.resize(std::size_t{class_count} * class_count);
    side.totals.resize(class_count);
    side.node_counts.resize(class_count);
    for (Index node = 0; node < classes_.size(); ++node)
      for (Index i = side.neighbours.first[node]; i < side.neighbours.first[node + 1]; ++i) {
        const Index count = side.neighbours.counts[i];
        side.pairs[std::size_t{classes_[side.neighbours.nodes[i]]} * class_count + classes_[node]] += count;
        side.totals[classes_[node]] += count;
      }
  }
  for (const Index node_class : classes_) ++class_sizes_[node_class];
}

// Returns count * ln(count). The log likelihood is the sum of this over the counts of class pairs, minus its sums over
// each class's total as a history and as a successor.
inline double Exchange::n_log_n(Index count) const {
  return count < kTableSize ? n_log_n_table_[count] : count * std::log(count);
}

// Makes `node` the current node, and sums its bigram counts by the neighbour's class.
void Exchange::count_neighbours(Index node) {
  self_loops_ = 0;
  for (Side& side : sides_) {
    for (const Index other : side.neighbour_classes) side.node_counts[other] = 0;
    side.neighbour_classes.clear();
    side.total = 0;
    for (Index i = side.neighbours.first[node]; i < side.neighbours.first[node + 1]; ++i) {
      const Index neighbour = side.neighbours.nodes[i], count = side.neighbours.counts[i];
      side.total += count;
      if (neighbour == node) {
        self_loops_ = count;
        continue;
      }
      if (!side.node_counts[classes_[neighbour]]) side.neighbour_classes.push_back(classes_[neighbour]);
      side.node_counts[classes_[neighbour]] += count;
    }
  }
}

// Adds the current node to a class if `sign` is 1, or removes it if `sign` is -1.
void Exchange::update_counts(Index node_class, int sign) {
  const std::size_t width = class_count_;
  for (int s = 0; s < 2; ++s) {
    Side& side = sides_[s];
    for (const Index other : side.neighbour_classes) {
      side.pairs[other * width + node_class] += sign * side.node_counts[other];
      sides_[1 - s].pairs[node_class * width + other] += sign * side.node_counts[other];
    }
    side.pairs[node_class * width + node_class] += sign * self_loops_;
    side.totals[node_class] += sign * side.total;
  }
  class_sizes_[node_class] += sign;
}

// Sets `gains_` to the gain in log likelihood from adding the current node, now in no class, to each candidate.
void Exchange::compute_gains(Range candidates) {
  const std::size_t width = class_count_;
  const auto increase = [this](Index count, Index added) { return n_log_n(count + added) - n_log_n(count); };
  gains_.assign(class_count_, 0);
  for (const Side& side : sides_) {
    for (const Index other : side.neighbour_classes) {
      const Index* const pairs = &side.pairs[other * width];
      const Index added = side.node_counts[other];
      for (Index c = candidates.first; c < candidates.end; ++c) gains_[c] += increase(pairs[c], added);
    }
    if (side.total)
      for (Index c = candidates.first; c < candidates.end; ++c) gains_[c] -= increase(side.totals[c], side.total);
  }
  // Correct for the pair (c, c), whose one count receives both directions and the node's self-loops.
  for (Index c = candidates.first; c < candidates.end; ++c)
    if (const Index after = sides_[0].node_counts[c], before = sides_[1].node_counts[c];
        self_loops_ || (after && before)) {
      const Index count = sides_[0].pairs[c * width + c];
      gains_[c] += increase(count, after + before + self_loops_) - increase(count, after) - increase(count, before);
    }
}

double Exchange::improve(View<Index> nodes, Range candidates) {
  double gained = 0;
  for (const Index node : nodes) {
    const Index old = classes_[node];
    if (class_sizes_[old] == 1) continue;
    count_neighbours(node);
    update_counts(old, -1);
    compute_gains(candidates);
    const Index best =
        std::max_element(gains_.begin() + candidates.first, gains_.begin() + candidates.end) - gains_.begin();
    if (gains_[best] > gains_[old] + 1e-7) classes_[node] = best;
    gained += gains_[classes_[node]] - gains_[old];
    update_counts(classes_[node], 1);
  }
  return gained;
}

}  // namespace kikitori
