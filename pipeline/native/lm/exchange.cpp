#include "lm/exchange.h"

#include <algorithm>
#include <cmath>

namespace kikitori {
namespace {

constexpr Index kTabulated = 1 << 16;

}  // namespace

Exchange::Exchange(Neighbours following, Neighbours preceding, std::vector<Index> classes, Index class_count)
    : classes_(std::move(classes)), sizes_(class_count), class_count_(class_count), worths_(kTabulated) {
  for (Index count = 1; count < kTabulated; ++count) worths_[count] = count * std::log(count);
  sides_[0].neighbours = following;
  sides_[1].neighbours = preceding;
  for (Side& side : sides_) {
    side.pairs.resize(std::size_t{class_count} * class_count);
    side.totals.resize(class_count);
    side.own.resize(class_count);
    for (Index node = 0; node < classes_.size(); ++node)
      for (Index i = side.neighbours.first[node]; i < side.neighbours.first[node + 1]; ++i) {
        const Index count = side.neighbours.counts[i];
        side.pairs[std::size_t{classes_[side.neighbours.nodes[i]]} * class_count + classes_[node]] += count;
        side.totals[classes_[node]] += count;
      }
  }
  for (const Index own : classes_) ++sizes_[own];
}

// The log likelihood is the sum of this over pairs of classes, less its sums over their two sides.
inline double Exchange::worth(Index count) const {
  return count < kTabulated ? worths_[count] : count * std::log(count);
}

void Exchange::gather(Index node) {
  loops_ = 0;
  for (Side& side : sides_) {
    for (const Index other : side.used) side.own[other] = 0;
    side.used.clear();
    side.total = 0;
    for (Index i = side.neighbours.first[node]; i < side.neighbours.first[node + 1]; ++i) {
      const Index neighbour = side.neighbours.nodes[i], count = side.neighbours.counts[i];
      side.total += count;
      if (neighbour == node) {
        loops_ = count;
        continue;
      }
      if (!side.own[classes_[neighbour]]) side.used.push_back(classes_[neighbour]);
      side.own[classes_[neighbour]] += count;
    }
  }
}

void Exchange::shift(Index own_class, int sign) {
  const std::size_t width = class_count_;
  for (int s = 0; s < 2; ++s) {
    Side& side = sides_[s];
    for (const Index other : side.used) {
      side.pairs[other * width + own_class] += sign * side.own[other];
      sides_[1 - s].pairs[own_class * width + other] += sign * side.own[other];
    }
    side.pairs[own_class * width + own_class] += sign * loops_;
    side.totals[own_class] += sign * side.total;
  }
  sizes_[own_class] += sign;
}

void Exchange::measure(Range choices) {
  const std::size_t width = class_count_;
  const auto rise = [this](Index count, Index added) { return worth(count + added) - worth(count); };
  gains_.assign(class_count_, 0);
  for (const Side& side : sides_) {
    for (const Index other : side.used) {
      const Index* const pairs = &side.pairs[other * width];
      const Index added = side.own[other];
      for (Index c = choices.first; c < choices.end; ++c) gains_[c] += rise(pairs[c], added);
    }
    if (side.total)
      for (Index c = choices.first; c < choices.end; ++c) gains_[c] -= rise(side.totals[c], side.total);
  }
  // A class that follows itself gets both sides, and the node's loops, in one count.
  for (Index c = choices.first; c < choices.end; ++c)
    if (const Index after = sides_[0].own[c], before = sides_[1].own[c]; loops_ || (after && before)) {
      const Index count = sides_[0].pairs[c * width + c];
      gains_[c] += rise(count, after + before + loops_) - rise(count, after) - rise(count, before);
    }
}

double Exchange::improve(View<Index> nodes, Range choices) {
  double gained = 0;
  for (const Index node : nodes) {
    const Index old = classes_[node];
    if (sizes_[old] == 1) continue;
    gather(node);
    shift(old, -1);
    measure(choices);
    const Index best = std::max_element(gains_.begin() + choices.first, gains_.begin() + choices.end) - gains_.begin();
    if (gains_[best] > gains_[old] + 1e-7) classes_[node] = best;
    gained += gains_[classes_[node]] - gains_[old];
    shift(classes_[node], 1);
  }
  return gained;
}

}  // namespace kikitori
