// The word trellis: the back-pointers of the word ends that survived pruning, from which the lattice is built.
//
// A word is recorded as its last phone begins. A junction groups the records with the same frame and the same last
// phone in context. Whatever follows them gets the same acoustic score, so any word that enters a junction may precede
// any word that leaves it.
#pragma once

#include <vector>

#include "search/lexicon.h"

namespace kikitori {

struct WordRecord {
  double score;    // of the best path up to here
  Index previous;  // the record before it on that path
  Index junction;  // numbered in time order
  WordId word;
  State state;  // of the language model, after the word
  Frame start;  // of the word's first phone
  Frame frame;  // of the junction
};

class Trellis {
 public:
  // Record 0 stands for the start of the utterance.
  void reset(State start);
  Index new_junction() { return junction_count_++; }
  Index add(const WordRecord& record);

  const WordRecord& operator[](Index record) const { return records_[record]; }
  std::size_t size() const { return records_.size(); }
  Index junction_count() const { return junction_count_; }

  // The last record of a live path, and that path's loss: how far its score is below the best.
  struct PathEnd {
    Index record;
    double loss;
  };
  // Estimates, for each record, the loss of the best path through it to one of `path_ends`.
  // A loss beyond `beam` is returned as infinity.
  std::vector<double> losses(const std::vector<PathEnd>& path_ends, double beam) const;
  // Drops the records beyond `beam`, and returns the new number of each that stays.
  std::vector<Index> prune(const std::vector<PathEnd>& path_ends, double beam);

 private:
  std::vector<WordRecord> records_;
  Index junction_count_ = 0;
};

}  // namespace kikitori
