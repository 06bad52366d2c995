// The lexical trees as seen from each state of the language model, built as far as the search asks for them.
#pragma once

#include "base/index_map.h"
#include "search/lexicon.h"

namespace kikitori {

// A tree node in one state. It has a slot for each entry that ends there, and then one for each child. A slot's bound
// is the best log probability that any entry in it can have.
struct Branch {
  State state;
  Index lexicon, node;
  Index first_slot, first_child_slot;
  float best;  // of all its bounds
};

// The way to a child. Where the state knows nothing special about the words there, the branch is that of a shorter
// history, and `backoff` is the price of forgetting.
struct Descent {
  Index branch = kNone;
  float backoff = 0;
};

class Lookahead {
 public:
  // Where a path goes after the end of the sentence: it has one slot, which costs nothing.
  static constexpr Index kEndBranch = 0;

  explicit Lookahead(const Language& language) : language_(language) { clear(); }

  // These two may move every branch and bound in memory.
  Index find(State state, Index lexicon, Index node);
  Descent descend(Index parent, Index child) {
    const Descent known = descents_[branches_[parent].first_child_slot + child];
    return known.branch == kNone ? build_descent(parent, child) : known;
  }

  const Branch& operator[](Index branch) const { return branches_[branch]; }
  float bound(Index slot) const { return bounds_[slot]; }

  std::size_t bytes() const;
  void clear();

 private:
  struct Bound {
    Index entry;
    float value;
  };
  // What a state says about one lexicon.
  struct Listing {
    Index first, end;  // in `listed_`, sorted by entry
    Fallback fallback;
  };

  Index find_listing(State state, Index lexicon);
  void sort_listed(std::size_t first, std::size_t entry_count);
  const Bound* first_listed(const Listing& listing, Index entry) const;
  Index build_branch(State state, Index lexicon, Index node, Listing listing);
  Descent build_descent(Index parent, Index child);

  const Language& language_;
  std::vector<Branch> branches_;
  std::vector<float> bounds_;
  std::vector<Descent> descents_;
  std::vector<Listing> listings_;
  std::vector<Bound> listed_;
  IndexMap listing_ids_, branch_ids_;

  std::vector<Continuation> continuations_;
  std::vector<std::uint64_t> present_;
  std::vector<float> values_;
};

}  // namespace kikitori
