// A multi-class n-gram of order 2 or 3. A token has one class for each position: its to-class where it is predicted,
// its from-class where it is the last token, and its back-class where it is the one before that. It scores
//   P(token | its to-class) * P(to-class | from-class of the last token, back-class of the one before).
#pragma once

#include "lm/ngram.h"

namespace kikitori {

// The classes of one token. They are tokens of the n-gram over classes, whose vocabulary ends with the back-classes.
// In a bigram, `back` is kNone.
struct ClassMember {
  TokenId to, from, back;
  float log_probability;  // given `to`
};

class ClassNgram : public LanguageModel {
 public:
  ClassNgram(const Ngram& classes, View<ClassMember> members, TokenId first_back, TokenId sentence_start);

  State start() const override { return next_state(empty_history(), members_[sentence_start_]); }
  Scored score(State state, TokenId token, Timing timing) const override;
  bool depends_on_time() const override { return false; }
  Fallback look_ahead(State state, std::vector<Continuation>& continuations) const override;

  State empty_history() const { return classes_.empty_history() * stride_; }
  Index vocabulary_size() const { return members_.size; }
  float log_probability(State state, TokenId token) const;

 private:
  State next_state(State state, const ClassMember& member) const;

  const Ngram& classes_;
  View<ClassMember> members_;
  TokenId first_back_, sentence_start_;
  // A state is (the state of `classes_`) * stride_ + b. Here b is the last token's back-class counted from 1, or 0 for
  // none. It is carried along because the next history needs it.
  Index stride_;
  std::vector<std::vector<TokenId>> tokens_by_class_;
};

}  // namespace kikitori
