// Interpolates a class n-gram and a word n-gram linearly, at every token.
#pragma once

#include <mutex>

#include "base/index_map.h"
#include "lm/class_ngram.h"

namespace kikitori {

// The tokens are those of the class model, where one token may join several words. Such a token advances the word
// n-gram's history word by word, but gets no probability from it, since the same words can be had as single tokens.
class Interpolation : public LanguageModel {
 public:
  // The words of each token.
  struct Spellings {
    View<Index> first;  // where each token starts in `words`, and where the last one ends
    View<TokenId> words;
  };

  Interpolation(const ClassNgram& classes, const Ngram& words, Spellings spellings, float class_weight);

  State start() const override { return state_of({classes_.start(), words_.start()}); }
  Scored score(State state, TokenId token, Timing timing) const override;
  bool depends_on_time() const override { return false; }
  Fallback look_ahead(State state, std::vector<Continuation>& continuations) const override;

  State empty_history() const { return state_of({classes_.empty_history(), words_.empty_history()}); }

 private:
  struct Pair {
    State classes, words;
  };

  float log_probability(Pair pair, TokenId token) const;
  State state_of(Pair pair) const;
  Pair pair_of(State state) const;

  const ClassNgram& classes_;
  const Ngram& words_;
  Spellings spellings_;
  double class_weight_;
  std::vector<TokenId> token_of_word_;

  // A state is a pair of the two models' states, numbered on first use. The last few words determine the pair, so the
  // table is bounded.
  mutable std::mutex mutex_;
  mutable IndexMap state_ids_;
  mutable std::vector<Pair> pairs_;
};

}  // namespace kikitori
