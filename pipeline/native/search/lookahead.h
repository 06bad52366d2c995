// The lexical trees as seen from each state of the language model, built as far as the search asks for them.
#pragma once

#include "base/index_map.h"
#include "search/lexicon.h"

namespace kikitori {

// The way on from a slot, worked out when it is first taken.
struct Step {
  // For a child: its branch. Where the state knows nothing special about the words there, that is the branch of a
  // shorter history, and `log_probability` is the price of forgetting. For an entry: the next state, and its score.
  Index target = kNone;
  float log_probability = 0;
};

// A tree node in one state. It has a slot for each child, and then one for each entry that ends there. A slot's bound
// is the best log probability that any entry in it can have. Bounds and steps follow the branch in memory, since the
// search spends most of its time waiting for them.
struct Branch {
  State state;
  Index lexicon, node, first_entry;
  Index child_count, ending_count;
  float best_child, best_ending;
  // For the search to remember the HMM states that it last used here.
  Index context = kNone;
  Range graph;

  Index slot_count() const { return child_count + ending_count; }
  float* bounds() { return reinterpret_cast<float*>(this + 1); }
  Step* steps() { return reinterpret_cast<Step*>(bounds() + slot_count()); }
};

class Lookahead {
 public:
  // Where a path goes after the end of the sentence: it has one child, which costs nothing.
  static constexpr Index kEndBranch = 0;

  Lookahead(const Language& language, std::size_t expected_bytes);

  // These three may move every branch in memory.
  Step enter(State state, Index lexicon);
  Index find(State state, Index lexicon, Index node);
  Step descend(Index parent, Index child) {
    const Step known = (*this)[parent].steps()[child];
    return known.target == kNone ? build_descent(parent, child) : known;
  }

  Branch& operator[](Index branch) { return *std::launder(reinterpret_cast<Branch*>(&memory_[branch * kAlignment])); }

  std::size_t bytes() const;
  void clear();

 private:
  static constexpr std::size_t kAlignment = alignof(Branch);

  struct Bound {
    Index entry;
    float value;
  };
  // What a state says about one lexicon.
  struct Listing {
    Index first, end;  // in `listed_`, sorted by entry
    Fallback fallback;
    Index root = kNone;
  };

  Index find_listing(State state, Index lexicon);
  void sort_listed(std::size_t first, std::size_t entry_count);
  const Bound* first_listed(const Listing& listing, Index entry) const;
  Index allocate(const Branch& branch);
  Index build_branch(State state, Index lexicon, Index node, Listing listing);
  void bound_members(Branch& branch) const;
  Step build_descent(Index parent, Index child);

  const Language& language_;
  LargeVector<unsigned char> memory_;
  std::size_t branch_count_ = 0;
  LargeVector<Listing> listings_;
  LargeVector<Bound> listed_;
  LargeVector<Step> entrances_;
  IndexMap listing_ids_, branch_ids_, entrance_ids_;

  std::vector<Continuation> continuations_;
  std::vector<std::uint64_t> present_;
  std::vector<float> values_;
};

}  // namespace kikitori
