// Adds one token to any language model: an open class, for out-of-vocabulary words such as hotwords. It takes a share
// of the probability of some other tokens, such as the nouns, and so is likely wherever they are.
#pragma once

#include <mutex>

#include "base/index_map.h"
#include "lm/language_model.h"

namespace kikitori {

class OpenClass : public LanguageModel {
 public:
  // `shares` has the fraction, below 1, that each token of `base` gives up. The new token's id is the size of `shares`,
  // and it leads to the state `after` of `base`.
  OpenClass(const LanguageModel& base, View<float> shares, State after);

  State start() const override { return base_.start(); }
  Scored score(State state, TokenId token, Timing timing) const override;
  bool depends_on_time() const override { return base_.depends_on_time(); }
  Fallback look_ahead(State state, std::vector<Continuation>& continuations) const override;

 private:
  float probability(State state) const;
  float sum_shares(View<Continuation> listed, Fallback fallback) const;
  bool find_cached(State state, float& probability) const;
  void cache(State state, float probability) const;

  const LanguageModel& base_;
  std::vector<float> shares_, log_remainders_;
  State after_;

  mutable std::mutex mutex_;
  mutable IndexMap cache_indices_;
  mutable std::vector<float> probabilities_;
};

// Returns the state at the end of the model's chain of fallbacks, which for an n-gram is the empty history.
State shortest_history(const LanguageModel& model);

}  // namespace kikitori
