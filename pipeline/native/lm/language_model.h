// The interface between the search and any language model.
#pragma once

#include <vector>

#include "base/types.h"

namespace kikitori {

// An opaque handle for a history: an n-gram's context, a class, a parser's chart. Equal states must score every
// continuation alike, because the search merges the paths that share one.
using State = Index;
using TokenId = Index;

// The frames of the word being scored, for models that depend on time.
//
// `start` is where the word's first phone begins. The search identifies a word as its last phone begins, which is
// `until`, and `since` is the `until` of the word before. So the spans (since, until] of a path's words and pauses have
// no gap or overlap, and a model can charge for an event at some frame exactly once on every path.
//
// For example, take "ao ika", whose phones begin at these frames:
//
//   phone   a   o   i   k   a
//   frame   10  18  25  31  36
//
// "ika" is scored with {since = 18, start = 25, until = 36}. An accent phrase boundary at frame 24 falls to "ika",
// although it lies in the last phone of "ao". One at frame 38 falls to the word or pause that comes next.
struct Timing {
  Frame since = 0, start = 0, until = 0;
};

// The log probability of a token, and the state after it.
struct Scored {
  float log_probability;
  State next;
};

// A token that may come next, as `look_ahead` lists it.
struct Continuation {
  TokenId token;
  float bound;  // an upper bound on the token's log probability, for any Timing
};

// The back-off for the tokens that `look_ahead` does not list: their bounds are those in `state`, plus `weight`.
//
// For example, a bigram has log P(station | Kyoto) = -0.5, no other bigram after "Kyoto", a back-off weight of -0.3 for
// "Kyoto", and the unigrams log P(station) = -2 and log P(bus) = -3. Then:
//
//   state        look_ahead lists                and returns
//   Kyoto        {station, -0.5}                 {state = no history, weight = -0.3, exact = true}
//   no history   {station, -2}, {bus, -3}, ...   {state = kNone}
//
// So the bound of "bus" after "Kyoto" is -3.3. Because the fallback is exact, a path pays the -0.3 and drops its
// history as soon as its phones rule out "station". There it merges with the paths from other histories.
struct Fallback {
  State state = kNone;  // kNone if the unlisted tokens are impossible
  float weight = 0;
  // True if the unlisted tokens' scores are exactly those in `state` plus `weight`, and their next states are the same.
  // Otherwise the fallback gives only bounds, and a path keeps its state until the word is known.
  bool exact = false;
};

// Scores tokens one at a time. The methods may be called from several threads at once.
class LanguageModel {
 public:
  virtual ~LanguageModel() = default;

  // Returns the state at the start of a sentence.
  virtual State start() const = 0;
  // Returns the log probability of `token` in `state`, which may be kNegInf, and the next state.
  virtual Scored score(State state, TokenId token, Timing timing) const = 0;
  // Returns a score, at most 0, to add to a pause's fixed log probability. A pause is no token, and keeps the state.
  virtual float score_pause(Timing) const { return 0; }
  // Returns whether scores depend on the Timing. If they do not, the search caches them.
  virtual bool depends_on_time() const { return true; }
  // Appends bounds for the tokens that `state` predicts explicitly, and returns the back-off for all the others.
  virtual Fallback look_ahead(State state, std::vector<Continuation>& continuations) const = 0;
};

}  // namespace kikitori
