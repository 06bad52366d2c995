#include "lm/interpolation.h"

#include <algorithm>
#include <cmath>

namespace kikitori {
namespace {

double from_log10(float value) { return std::exp(value * M_LN10); }

}  // namespace

Interpolation::Interpolation(const ClassNgram& classes, const Ngram& words, Spellings spellings, float class_weight)
    : classes_(classes),
      words_(words),
      spellings_(spellings),
      class_weight_(class_weight),
      token_of_word_(words.vocabulary_size(), kNone) {
  for (TokenId token = 0; token < classes.vocabulary_size(); ++token)
    if (spellings.first[token + 1] == spellings.first[token] + 1)
      token_of_word_[spellings.words[spellings.first[token]]] = token;
}

State Interpolation::state_of(Pair pair) const {
  const std::lock_guard lock(mutex_);
  Index& known = state_ids_[pair_key(pair.classes, pair.words)];
  if (known == kNone) {
    known = pairs_.size();
    pairs_.push_back(pair);
  }
  return known;
}

Interpolation::Pair Interpolation::pair_of(State state) const {
  const std::lock_guard lock(mutex_);
  return pairs_.at(state);
}

float Interpolation::log_probability(Pair pair, TokenId token) const {
  double sum = class_weight_ * from_log10(classes_.log_probability(pair.classes, token));
  if (const Index first = spellings_.first[token]; spellings_.first[token + 1] == first + 1)
    sum += (1 - class_weight_) * from_log10(words_.score(pair.words, spellings_.words[first], {}).log_probability);
  return std::log10(sum);
}

Scored Interpolation::score(State state, TokenId token, Timing) const {
  if (token >= classes_.vocabulary_size()) return {kNegInf, state};
  const Pair pair = pair_of(state);
  Pair next{classes_.score(pair.classes, token, {}).next, pair.words};
  for (Index i = spellings_.first[token]; i < spellings_.first[token + 1]; ++i)
    next.words = words_.score(next.words, spellings_.words[i], {}).next;
  return {log_probability(pair, token), state_of(next)};
}

Fallback Interpolation::look_ahead(State state, std::vector<Continuation>& continuations) const {
  const Pair pair = pair_of(state);
  if (pair.classes == classes_.empty_history() && pair.words == words_.empty_history()) {
    for (TokenId token = 0; token < classes_.vocabulary_size(); ++token)
      continuations.push_back({token, log_probability(pair, token)});
    return {};
  }

  std::vector<Continuation> listed;
  Fallback words{pair.words, 0}, classes{pair.classes, 0};
  if (pair.words != words_.empty_history()) words = words_.look_ahead(pair.words, listed);
  for (Continuation& continuation : listed) continuation.token = token_of_word_[continuation.token];
  // The class model lists many tokens. So it is backed off only along with the word n-gram's last back-off, in a state
  // that many histories share.
  while (words.state == words_.empty_history() && classes.state != classes_.empty_history()) {
    const Fallback backed_off = classes_.look_ahead(classes.state, listed);
    classes = {backed_off.state, classes.weight + backed_off.weight};
  }
  for (const Continuation& continuation : listed)
    if (continuation.token != kNone)
      continuations.push_back({continuation.token, log_probability(pair, continuation.token)});
  return {state_of({classes.state, words.state}), std::max(classes.weight, words.weight), false};
}

}  // namespace kikitori
