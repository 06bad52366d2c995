// The words that the search has passed, from which the lattice is made.
//
// A word is recorded as its last phone begins. A junction is such a moment together with that phone in its context.
// All words that meet in a junction have the same acoustic future, so any of them may precede any that leaves it.
#pragma once

#include <vector>

#include "search/lexicon.h"

namespace kikitori {

struct WordRecord {
  double score;    // of the best path up to here
  Index previous;  // the record before it on that path
  Index junction;  // numbered in time order
  WordId word;
  State state;  // after the word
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

  // A record that a path goes on from, and how far that path is below the best.
  struct Tip {
    Index record;
    double loss;
  };
  // For each record, about how far the best path through it to a tip is below the best. Infinite beyond `beam`.
  std::vector<double> losses(const std::vector<Tip>& tips, double beam) const;
  // Drops the records beyond `beam`, and returns the new number of each that stays.
  std::vector<Index> prune(const std::vector<Tip>& tips, double beam);

 private:
  std::vector<WordRecord> records_;
  Index junction_count_ = 0;
};

}  // namespace kikitori
