// The HMM states of one phone, fanned out over the phones that may follow it.
//
// Units share their states as far as they agree, so a path commits to a right neighbour as late as it can. Tree nodes
// with the same neighbours share one graph. Graphs are built when the search first reaches them.
#pragma once

#include <map>
#include <vector>

#include "search/phone_models.h"

namespace kikitori {

struct GraphState {
  Index column;
  float loop;
  Range arcs, exits;
  Index phone;
  bool between_words;  // the phone is the last of a word that is already known
};

struct GraphArc {
  Index target, column;
  float weight;
  Range children;  // those that stay in reach; empty if they all do
};

struct GraphExit {
  Index child, phone;
  float weight;
};

class PhoneGraphs {
 public:
  explicit PhoneGraphs(const PhoneModels& models) : models_(models) {}

  // The arcs that enter `phone` between `left` and each of `rights`. May move the arrays below in memory.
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
  std::map<std::vector<Index>, Range> known_;
};

}  // namespace kikitori
