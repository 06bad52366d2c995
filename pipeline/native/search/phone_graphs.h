// Builds the graph of HMM states for one phone, fanned out over its possible right contexts.
//
// Triphones share their first states as far as they agree, so a path commits to a right context as late as it can. Tree
// nodes with the same contexts share one graph. Graphs are built when the search first reaches them.
#pragma once

#include <map>
#include <vector>

#include "search/phone_models.h"

namespace kikitori {

struct GraphState {
  Index column;
  float loop;  // the log probability of the self-loop
  Range arcs, exits;
  Index phone;
  bool between_words;  // the phone is the last of a word that is already known
};

struct GraphArc {
  Index target, column;
  float weight;
  Range children;  // the tree node's children that are still reachable; empty if the arc rules none out
};

// A way out of the phone, into one child of the tree node. `phone` is that of the child.
struct GraphExit {
  Index child, phone;
  float weight;
};

class PhoneGraphs {
 public:
  explicit PhoneGraphs(const PhoneModels& models) : models_(models) {}

  // Returns the arcs that enter the graph of `phone`, between `left` and each of `rights`. It may build that graph,
  // which invalidates references into the arrays below.
  Range find(Index left, Index phone, const std::vector<Index>& rights, bool between_words);

  std::vector<GraphState> states;
  std::vector<GraphArc> arcs;
  std::vector<GraphExit> exits;
  std::vector<Index> children;

 private:
  struct Draft;

  bool can_share(const Unit& a, const Unit& b, Index state) const;
  std::vector<Draft> merge_units(const Index* units, const std::vector<Index>& rights) const;
  Range store(const std::vector<Draft>& drafts, Index phone, bool between_words);

  const PhoneModels& models_;
  std::map<std::vector<Index>, Range> graph_of_key_;
};

}  // namespace kikitori
