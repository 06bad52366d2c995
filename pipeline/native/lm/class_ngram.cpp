#include "lm/class_ngram.h"

#include <algorithm>

namespace kikitori {
namespace {

// A look-ahead that would list more tokens than this lists only the classes that are likelier than after back-off.
constexpr std::size_t kMaxListedTokens = 4000;

}  // namespace

ClassNgram::ClassNgram(const Ngram& classes, View<ClassMember> members, TokenId first_back, TokenId sentence_start)
    : classes_(classes),
      members_(members),
      first_back_(first_back),
      sentence_start_(sentence_start),
      stride_(classes.vocabulary_size() - first_back + 1),
      tokens_by_class_(classes.vocabulary_size()) {
  for (TokenId token = 0; token < members.size; ++token) tokens_by_class_[members[token].to].push_back(token);
}

State ClassNgram::next_state(State state, const ClassMember& member) const {
  State history = classes_.empty_history();
  if (const Index back = state % stride_) history = classes_.score(history, first_back_ + back - 1, {}).next;
  history = classes_.score(history, member.from, {}).next;
  return history * stride_ + (member.back == kNone ? 0 : member.back - first_back_ + 1);
}

float ClassNgram::log_probability(State state, TokenId token) const {
  return classes_.score(state / stride_, members_[token].to, {}).log_probability + members_[token].log_probability;
}

Scored ClassNgram::score(State state, TokenId token, Timing) const {
  if (token >= members_.size) return {kNegInf, state};
  return {log_probability(state, token), next_state(state, members_[token])};
}

Fallback ClassNgram::look_ahead(State state, std::vector<Continuation>& continuations) const {
  // The last token's back-class affects only the token after next, so states that differ in it share a look-ahead.
  if (state % stride_) return {state - state % stride_, 0, false};

  std::vector<Continuation> listed;
  Fallback fallback = classes_.look_ahead(state / stride_, listed);
  std::size_t size = 0;
  for (const Continuation& continuation : listed) size += tokens_by_class_[continuation.token].size();
  for (const auto [to, bound] : listed) {
    if (size > kMaxListedTokens && fallback.state != kNone)
      if (const float gain = bound - classes_.score(fallback.state, to, {}).log_probability; gain <= 0) {
        fallback = {fallback.state, std::max(fallback.weight, gain), false};
        continue;
      }
    for (const TokenId token : tokens_by_class_[to])
      continuations.push_back({token, bound + members_[token].log_probability});
  }
  if (fallback.state != kNone) fallback.state *= stride_;
  return fallback;
}

}  // namespace kikitori
