// A class model and a word n-gram, mixed at every token.
#pragma once

#include <mutex>

#include "base/index_map.h"
#include "lm/class_ngram.h"

namespace kikitori {

// The tokens are those of the class model. The word n-gram follows a joined token word by word, but gives it no
// probability: it has its own way to those words.
class Interpolation : public LanguageModel {
 public:
  struct Spellings {
    View<Index> first;  // for each token, and one past the last: a range of the next array
    View<TokenId> words;
  };

  Interpolation(const ClassNgram& classes, const Ngram& words, Spellings spellings, float class_weight);

  State start() const override { return number({classes_.start(), words_.start()}); }
  Scored score(State state, TokenId token, Timing timing) const override;
  bool depends_on_time() const override { return false; }
  Fallback look_ahead(State state, std::vector<Continuation>& continuations) const override;

  State empty_history() const { return number({classes_.empty_history(), words_.empty_history()}); }

 private:
  struct Pair {
    State classes, words;
  };

  float log_probability(Pair pair, TokenId token) const;
  State number(Pair pair) const;
  Pair pair_of(State state) const;

  const ClassNgram& classes_;
  const Ngram& words_;
  Spellings spellings_;
  double class_weight_;
  std::vector<TokenId> token_of_word_;

  // Pairs are numbered as they are met. The last few words decide a pair, so they do not grow without end.
  mutable std::mutex mutex_;
  mutable IndexMap numbers_;
  mutable std::vector<Pair> pairs_;
};

}  // namespace kikitori
