// Two models of the same n-grams, one for words inside an accent phrase and one for words that begin one. The
// boundaries that were heard in an utterance choose between them.
#pragma once

#include "lm/language_model.h"

namespace kikitori {

struct Boundary {
  Frame frame;
  float probability;
};

// Every path answers for every boundary once. Either a word starts there and takes the boundary model, or the path
// calls the boundary a false alarm and pays `ignoring`. A word that starts there may do that too, so dodging a boundary
// never pays.
class Switch : public LanguageModel {
 public:
  // The two models must number their states alike. A word may start `slack` frames before its boundary.
  Switch(const LanguageModel& inside, const LanguageModel& across, float ignoring, Frame slack)
      : inside_(inside), across_(across), start_(inside.start()), ignoring_(ignoring), slack_(slack) {}

  // In order. Not while a search is under way: each search needs a switch of its own.
  void set_boundaries(std::vector<Boundary> boundaries) { boundaries_ = std::move(boundaries); }

  State start() const override { return start_; }
  Scored score(State state, TokenId token, Timing timing) const override;
  float pass(Timing timing) const override;
  Fallback look_ahead(State state, std::vector<Continuation>& continuations) const override;

 private:
  View<Boundary> owned(Timing timing) const;

  const LanguageModel &inside_, &across_;
  State start_;
  float ignoring_;
  Frame slack_;
  std::vector<Boundary> boundaries_;
};

}  // namespace kikitori
