// Switches between two models of the same n-grams: `inside`, for words inside an accent phrase, and `across`, for words
// that begin one. The phrase boundaries that were detected in the utterance choose between them.
#pragma once

#include "lm/language_model.h"

namespace kikitori {

struct Boundary {
  Frame frame;
  float probability;
};

// Scores every detected boundary exactly once on every path. If a word starts at the boundary, `across` scores that
// word. Otherwise the path treats the boundary as a false alarm, and adds `false_alarm_score`. A word that starts at a
// boundary takes the better of the two, so a path never gains by moving a word's start away from one.
class Switch : public LanguageModel {
 public:
  // The two models must number their states alike. A word may start `tolerance` frames before its boundary.
  Switch(const LanguageModel& inside, const LanguageModel& across, float false_alarm_score, Frame tolerance)
      : inside_(inside),
        across_(across),
        start_(inside.start()),
        false_alarm_score_(false_alarm_score),
        tolerance_(tolerance) {}

  // Sets the utterance's boundaries, sorted by frame. It must not be called during a search, so searches that run at
  // the same time need a Switch each.
  void set_boundaries(std::vector<Boundary> boundaries) { boundaries_ = std::move(boundaries); }

  State start() const override { return start_; }
  Scored score(State state, TokenId token, Timing timing) const override;
  float score_pause(Timing timing) const override;
  Fallback look_ahead(State state, std::vector<Continuation>& continuations) const override;

 private:
  View<Boundary> boundaries_in(Timing timing) const;

  const LanguageModel &inside_, &across_;
  State start_;
  float false_alarm_score_;
  Frame tolerance_;
  std::vector<Boundary> boundaries_;
};

}  // namespace kikitori
