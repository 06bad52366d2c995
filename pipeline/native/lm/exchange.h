// Clustering by exchange: each node in turn moves to the class that makes a class bigram likeliest.
#pragma once

#include <vector>

#include "base/types.h"

namespace kikitori {

// A sparse matrix of counts, by rows.
struct Neighbours {
  View<Index> first, nodes, counts;
};

class Exchange {
 public:
  // `following` counts what comes after each node, and `preceding` is its transpose.
  Exchange(Neighbours following, Neighbours preceding, std::vector<Index> classes, Index class_count);

  // Offers each of `nodes` the classes in `choices`, and returns the gain in the log likelihood. No class is emptied.
  double improve(View<Index> nodes, Range choices);
  const std::vector<Index>& classes() const { return classes_; }

 private:
  // One direction, for the node in hand.
  struct Side {
    Neighbours neighbours;
    std::vector<Index> pairs;   // by the neighbour's class, and then by the node's
    std::vector<Index> totals;  // by the node's class
    std::vector<Index> own;     // the node's counts, by the neighbour's class, without itself as a neighbour
    std::vector<Index> used;    // where those are not 0
    Index total = 0;
  };

  void gather(Index node);
  void shift(Index to_class, int sign);
  void measure(Range choices);
  double worth(Index count) const;

  Side sides_[2];
  std::vector<Index> classes_, sizes_;
  Index class_count_, loops_ = 0;
  std::vector<double> worths_, gains_;
};

}  // namespace kikitori
