// Any model with one more token, for words that it was not trained on. That token takes a share of the probability of
// some others, such as the nouns, and so is likely wherever they are.
#pragma once

#include <mutex>

#include "base/index_map.h"
#include "lm/language_model.h"

namespace kikitori {

class OpenClass : public LanguageModel {
 public:
  // `shares` has a fraction below 1 for each token of `base`, and the new token comes next. After it, `base` goes on
  // from the state `after`.
  OpenClass(const LanguageModel& base, View<float> shares, State after);

  State start() const override { return base_.start(); }
  Scored score(State state, TokenId token, Timing timing) const override;
  bool depends_on_time() const override { return base_.depends_on_time(); }
  Fallback look_ahead(State state, std::vector<Continuation>& continuations) const override;

 private:
  float probability(State state) const;
  float sum_shares(View<Continuation> listed, Fallback fallback) const;
  bool recall(State state, float& probability) const;
  void remember(State state, float probability) const;

  const LanguageModel& base_;
  std::vector<float> shares_, log_remainders_;
  State after_;

  mutable std::mutex mutex_;
  mutable IndexMap places_;
  mutable std::vector<float> probabilities_;
};

// The state in which a model has forgotten all its history.
State shortest_history(const LanguageModel& model);

}  // namespace kikitori
