// A grammar as a language model, alone or mixed with a bigram.
#pragma once

#include <mutex>
#include <optional>

#include "grammar/prefix_parser.h"
#include "lm/language_model.h"

namespace kikitori {

// P(word | previous) is the sum of three shares. The word that ends a sentence also stands before the first.
struct BigramArrays {
  Rows words;    // by previous word
  Rows classes;  // likewise; each class shares its part out among its members
  Rows classes_of_word;
  View<double> leftovers;  // for each previous word, what goes to the unigrams
  View<double> unigrams;

  double probability(Index previous, Index word) const;
};

// Tokens are the parsers' words. While the grammar can still finish the sentence, a word has `weight` of its
// probability from the grammar and the rest from the bigram. After that, the bigram has it all.
// With a `language`, a word that this parser does not allow is impossible, and the bigram's part goes to the others.
class GrammarModel : public LanguageModel {
 public:
  GrammarModel(const ParserArrays& grammar, const std::optional<BigramArrays>& bigram, double weight,
               const std::optional<ParserArrays>& language);

  State start() const override { return 0; }
  Scored score(State state, TokenId token, Timing timing) const override;
  bool depends_on_time() const override { return false; }
  Fallback look_ahead(State state, std::vector<Continuation>& continuations) const override;

  // How many more steps each parser may take.
  void allow(std::size_t steps);
  // States are made as they are met, and kept.
  std::size_t bytes() const;

 private:
  struct Place {
    Index grammar, language, previous;
    double allowed = 0;  // how much of the bigram the language allows; 0 until it is needed
  };

  Place visit(State state) const;
  double probability(Place place, TokenId token) const;

  mutable PrefixParser grammar_;
  const std::optional<BigramArrays> bigram_;
  const double weight_;
  mutable std::optional<PrefixParser> language_;

  mutable std::mutex mutex_;
  mutable std::vector<Place> places_;
  mutable IndexMap column_pairs_, states_;
  mutable Index column_pair_count_ = 0;
};

}  // namespace kikitori
