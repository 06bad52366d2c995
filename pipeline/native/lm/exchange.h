// Clusters words by the exchange algorithm: each node in turn moves to the class that maximises the likelihood of a
// class bigram.
#pragma once

#include <vector>

#include "base/types.h"

namespace kikitori {

// A sparse matrix of bigram counts, in compressed sparse row (CSR) form.
struct Neighbours {
  View<Index> first, nodes, counts;
};

class Exchange {
 public:
  // `following` counts what comes after each node, and `preceding` is its transpose.
  Exchange(Neighbours following, Neighbours preceding, std::vector<Index> classes, Index class_count);

  // Moves each of `nodes` to its best class among `candidates`, and returns the gain in the natural log likelihood.
  // The last member of a class stays in it.
  double improve(View<Index> nodes, Range candidates);
  const std::vector<Index>& classes() const { return classes_; }

 private:
  // The counts in one direction: of successors, or of predecessors.
  struct Side {
    Neighbours neighbours;
    std::vector<Index> pairs;              // by the neighbour's class, and then by the node's
    std::vector<Index> totals;             // by the node's class
    std::vector<Index> node_counts;        // of the current node, by the neighbour's class, without self-loops
    std::vector<Index> neighbour_classes;  // the classes for which `node_counts` is not 0
    Index total = 0;
  };

  void count_neighbours(Index node);
  void update_counts(Index node_class, int sign);
  void compute_gains(Range candidates);
  double n_log_n(Index count) const;

  Side sides_[2];
  std::vector<Index> classes_, class_sizes_;
  Index class_count_, self_loops_ = 0;
  std::vector<double> n_log_n_table_, gains_;
};

}  // namespace kikitori
