// All that the search knows of a language model.
#pragma once

#include <vector>

#include "base/types.h"

namespace kikitori {

// A handle that only its model understands: a history, a class, a parser's chart. Equal states have equal futures.
using State = Index;
using TokenId = Index;

// When a word was said. It is known as its last phone begins, so the frames after `since` and up to `until` are its
// own: every path shares out all frames among its words in this way.
struct Timing {
  Frame since = 0, start = 0, until = 0;
};

struct Scored {
  float log_probability;
  State next;
};

struct Continuation {
  TokenId token;
  float bound;  // no less than the token's log probability, at any frame
};

// What becomes of the tokens that a state does not list: their bounds are those of `state`, plus `weight`.
struct Fallback {
  State state = kNone;  // kNone: they are impossible
  float weight = 0;
  // Their scores and next states are those of `state` too, so that paths may merge before the word is known.
  bool exact = false;
};

// Methods may be called from several threads at once.
class LanguageModel {
 public:
  virtual ~LanguageModel() = default;

  virtual State start() const = 0;
  virtual Scored score(State state, TokenId token, Timing timing) const = 0;
  // What a pause, which is no token, costs beyond its fixed price. At most 0.
  virtual float pass(Timing) const { return 0; }
  // If not, the search asks for each score only once.
  virtual bool depends_on_time() const { return true; }
  // The model's own look-ahead: appends the tokens that it can say something about in this state.
  virtual Fallback look_ahead(State state, std::vector<Continuation>& continuations) const = 0;
};

}  // namespace kikitori
