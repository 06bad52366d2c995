// P(token | its to-class) * P(to-class | from-class of the last token, back-class of the one before).
#pragma once

#include "lm/ngram.h"

namespace kikitori {

// Classes are tokens of an n-gram of their own, where the back-classes come last. A bigram has none of those.
struct ClassMember {
  TokenId to, from, back;
  float log_probability;  // given `to`
};

class ClassNgram : public LanguageModel {
 public:
  ClassNgram(const Ngram& classes, View<ClassMember> members, TokenId first_back, TokenId sentence_start);

  State start() const override { return after(empty_history(), members_[sentence_start_]); }
  Scored score(State state, TokenId token, Timing timing) const override;
  bool depends_on_time() const override { return false; }
  Fallback look_ahead(State state, std::vector<Continuation>& continuations) const override;

  State empty_history() const { return classes_.empty_history() * stride_; }
  Index vocabulary_size() const { return members_.size; }
  float log_probability(State state, TokenId token) const;

 private:
  State after(State state, const ClassMember& member) const;

  const Ngram& classes_;
  View<ClassMember> members_;
  TokenId first_back_, sentence_start_;
  // A state is that of `classes_` times this, plus 1 + the last token's back-class, which the next history needs.
  Index stride_;
  std::vector<std::vector<TokenId>> by_class_;
};

}  // namespace kikitori
