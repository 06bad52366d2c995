#include "grammar/grammar_model.h"

#include <cmath>
#include <numeric>

namespace kikitori {

double BigramArrays::probability(Index previous, Index word) const {
  double sum = words.at(previous, word) + backoff_weights[previous] * unigrams[word];
  classes_of_word.for_each_in_row(word,
                                  [&](Index word_class, double p) { sum += classes.at(previous, word_class) * p; });
  return sum;
}

GrammarModel::GrammarModel(const ParserArrays& grammar, const std::optional<BigramArrays>& bigram, double weight,
                           const std::optional<ParserArrays>& constraint)
    : grammar_(grammar), bigram_(bigram), weight_(weight) {
  if (constraint) constraint_.emplace(*constraint);
  state_infos_.push_back(
      {bigram && weight == 0 ? kNone : PrefixParser::kStart, PrefixParser::kStart, grammar_.end_word()});
}

GrammarModel::StateInfo GrammarModel::state_info(State state) const {
  StateInfo& info = state_infos_.at(state);
  if (bigram_ && constraint_ && info.allowed_mass == 0) {
    std::vector<Index> words;
    constraint_->append_next_words(info.constraint, words);
    for (const Index word : words) info.allowed_mass += bigram_->probability(info.previous, word);
  }
  return info;
}

double GrammarModel::probability(StateInfo info, TokenId token) const {
  if (token > grammar_.end_word() || (constraint_ && constraint_->probability(info.constraint, token) == 0)) return 0;
  if (!bigram_) return grammar_.probability(info.grammar, token);
  const double bigram_probability = bigram_->probability(info.previous, token) / (constraint_ ? info.allowed_mass : 1);
  if (info.grammar == kNone) return bigram_probability;
  return weight_ * grammar_.probability(info.grammar, token) + (1 - weight_) * bigram_probability;
}

Scored GrammarModel::score(State state, TokenId token, Timing) const {
  const std::lock_guard lock(mutex_);
  const StateInfo info = state_info(state);
  const double p = probability(info, token);
  if (p == 0) return {kNegInf, state};
  if (token == grammar_.end_word()) return {static_cast<float>(std::log10(p)), start()};

  const StateInfo next{info.grammar == kNone ? kNone : grammar_.advance(info.grammar, token),
                       constraint_ ? constraint_->advance(info.constraint, token) : 0, bigram_ ? token : 0};
  Index& columns = column_pair_ids_[pair_key(next.grammar, next.constraint)];
  if (columns == kNone) columns = column_pair_count_++;
  Index& id = state_ids_[pair_key(columns, next.previous)];
  if (id == kNone) {
    id = state_infos_.size();
    state_infos_.push_back(next);
  }
  return {static_cast<float>(std::log10(p)), id};
}

Fallback GrammarModel::look_ahead(State state, std::vector<Continuation>& continuations) const {
  const std::lock_guard lock(mutex_);
  const StateInfo info = state_info(state);
  std::vector<Index> words;
  if (constraint_) {
    constraint_->append_next_words(info.constraint, words);
  } else if (!bigram_) {
    grammar_.append_next_words(info.grammar, words);
  } else {
    words.resize(grammar_.end_word() + 1);
    std::iota(words.begin(), words.end(), 0);
  }
  for (const Index word : words)
    if (const double p = probability(info, word); p > 0)
      continuations.push_back({word, static_cast<float>(std::log10(p))});
  return {};
}

void GrammarModel::set_step_budget(std::size_t steps) {
  const std::lock_guard lock(mutex_);
  grammar_.set_step_budget(steps);
  if (constraint_) constraint_->set_step_budget(steps);
}

std::size_t GrammarModel::bytes() const {
  constexpr std::size_t kBytesPerState = 100;
  const std::lock_guard lock(mutex_);
  return grammar_.bytes() + (constraint_ ? constraint_->bytes() : 0) + state_infos_.size() * kBytesPerState;
}

}  // namespace kikitori
