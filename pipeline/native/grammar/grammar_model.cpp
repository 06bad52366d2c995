#include "grammar/grammar_model.h"

#include <cmath>
#include <numeric>

namespace kikitori {

double BigramArrays::probability(Index previous, Index word) const {
  double sum = words.at(previous, word) + leftovers[previous] * unigrams[word];
  classes_of_word.each(word, [&](Index own, double p) { sum += classes.at(previous, own) * p; });
  return sum;
}

GrammarModel::GrammarModel(const ParserArrays& grammar, const std::optional<BigramArrays>& bigram, double weight,
                           const std::optional<ParserArrays>& language)
    : grammar_(grammar), bigram_(bigram), weight_(weight) {
  if (language) language_.emplace(*language);
  places_.push_back({bigram && weight == 0 ? kNone : PrefixParser::kStart, PrefixParser::kStart, grammar_.end_word()});
}

GrammarModel::Place GrammarModel::visit(State state) const {
  Place& place = places_.at(state);
  if (bigram_ && language_ && place.allowed == 0) {
    std::vector<Index> words;
    language_->list(place.language, words);
    for (const Index word : words) place.allowed += bigram_->probability(place.previous, word);
  }
  return place;
}

double GrammarModel::probability(Place place, TokenId token) const {
  if (token > grammar_.end_word() || (language_ && language_->probability(place.language, token) == 0)) return 0;
  if (!bigram_) return grammar_.probability(place.grammar, token);
  const double counted = bigram_->probability(place.previous, token) / (language_ ? place.allowed : 1);
  if (place.grammar == kNone) return counted;
  return weight_ * grammar_.probability(place.grammar, token) + (1 - weight_) * counted;
}

Scored GrammarModel::score(State state, TokenId token, Timing) const {
  const std::lock_guard lock(mutex_);
  const Place place = visit(state);
  const double p = probability(place, token);
  if (p == 0) return {kImpossible, state};
  if (token == grammar_.end_word()) return {static_cast<float>(std::log10(p)), start()};

  const Place next{place.grammar == kNone ? kNone : grammar_.advance(place.grammar, token),
                   language_ ? language_->advance(place.language, token) : 0, bigram_ ? token : 0};
  Index& columns = column_pairs_[pair_key(next.grammar, next.language)];
  if (columns == kNone) columns = column_pair_count_++;
  Index& id = states_[pair_key(columns, next.previous)];
  if (id == kNone) {
    id = places_.size();
    places_.push_back(next);
  }
  return {static_cast<float>(std::log10(p)), id};
}

Fallback GrammarModel::look_ahead(State state, std::vector<Continuation>& continuations) const {
  const std::lock_guard lock(mutex_);
  const Place place = visit(state);
  std::vector<Index> words;
  if (language_) {
    language_->list(place.language, words);
  } else if (!bigram_) {
    grammar_.list(place.grammar, words);
  } else {
    words.resize(grammar_.end_word() + 1);
    std::iota(words.begin(), words.end(), 0);
  }
  for (const Index word : words)
    if (const double p = probability(place, word); p > 0)
      continuations.push_back({word, static_cast<float>(std::log10(p))});
  return {};
}

void GrammarModel::allow(std::size_t steps) {
  const std::lock_guard lock(mutex_);
  grammar_.allow(steps);
  if (language_) language_->allow(steps);
}

std::size_t GrammarModel::bytes() const {
  constexpr std::size_t kPerState = 100;
  const std::lock_guard lock(mutex_);
  return grammar_.bytes() + (language_ ? language_->bytes() : 0) + places_.size() * kPerState;
}

}  // namespace kikitori
