// A grammar as a language model, alone or mixed with a bigram.
#pragma once

#include <mutex>
#include <optional>

#include "grammar/prefix_parser.h"
#include "lm/language_model.h"

namespace kikitori {

// A bigram that interpolates three terms: a word bigram, a bigram from words to classes, and a unigram.
// The end-of-sentence word also serves as the history of the first word.
struct BigramArrays {
  SparseMatrix words;            // previous word by word
  SparseMatrix classes;          // previous word by class
  SparseMatrix classes_of_word;  // word by class: P(word | class)
  View<double> backoff_weights;  // for each previous word, the weight of the unigram
  View<double> unigrams;

  double probability(Index previous, Index word) const;
};

// Scores a word as weight * P(grammar) + (1 - weight) * P(bigram). Once the grammar can no longer parse the sentence,
// the bigram alone scores the rest. Tokens are the parsers' word numbers.
// `constraint` is an optional second grammar. A word that it does not allow is impossible, and the bigram is
// renormalised over the words that it does allow.
class GrammarModel : public LanguageModel {
 public:
  GrammarModel(const ParserArrays& grammar, const std::optional<BigramArrays>& bigram, double weight,
               const std::optional<ParserArrays>& constraint);

  State start() const override { return 0; }
  Scored score(State state, TokenId token, Timing timing) const override;
  bool depends_on_time() const override { return false; }
  Fallback look_ahead(State state, std::vector<Continuation>& continuations) const override;

  // Sets how many more steps each parser may take before it throws std::length_error.
  void set_step_budget(std::size_t steps);
  // Estimates the memory in use. It only grows, since states are created on first use and never freed.
  std::size_t bytes() const;

 private:
  struct StateInfo {
    Index grammar, constraint;  // the Earley column of each parser; `grammar` is kNone once its parse has failed
    Index previous;             // the last word
    double allowed_mass = 0;    // the bigram's total over the words that the constraint allows; 0 until computed
  };

  StateInfo state_info(State state) const;
  double probability(StateInfo info, TokenId token) const;

  mutable PrefixParser grammar_;
  const std::optional<BigramArrays> bigram_;
  const double weight_;
  mutable std::optional<PrefixParser> constraint_;

  mutable std::mutex mutex_;
  mutable std::vector<StateInfo> state_infos_;
  mutable IndexMap column_pair_ids_, state_ids_;
  mutable Index column_pair_count_ = 0;
};

}  // namespace kikitori
