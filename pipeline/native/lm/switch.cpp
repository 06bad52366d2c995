#include "lm/switch.h"

#include <algorithm>
#include <cmath>

namespace kikitori {
namespace {

// Returns the log of the expected value of a factor that applies with `probability`, and is otherwise 1.
// A factor of 1 gives exactly 0.
float log_expected_factor(float log_factor, float probability) {
  if (probability >= 1) return log_factor;
  return std::log1p(probability * std::expm1(log_factor * M_LN10)) / M_LN10;
}

}  // namespace

// Returns the boundaries in the frames (since, until].
View<Boundary> Switch::boundaries_in(Timing timing) const {
  const auto after = [this](Frame frame) {
    const auto is_before = [](Frame sought, Boundary boundary) { return sought < boundary.frame; };
    return std::upper_bound(boundaries_.data(), boundaries_.data() + boundaries_.size(), frame, is_before);
  };
  const Boundary* const first = after(timing.since);
  return {first, static_cast<std::size_t>(std::max(first, after(timing.until)) - first)};
}

Scored Switch::score(State state, TokenId token, Timing timing) const {
  const bool begins_sentence = state == start_;
  Scored scored = (begins_sentence ? across_ : inside_).score(state, token, timing);
  // The likeliest boundary near the word's start may select the boundary model. All the others are false alarms.
  float at_start = 0, adjustment = 0;
  for (auto [frame, probability] : boundaries_in(timing)) {
    if (frame <= timing.start + tolerance_ && probability > at_start) std::swap(probability, at_start);
    adjustment += log_expected_factor(false_alarm_score_, probability);
  }
  if (at_start > 0 && !begins_sentence && scored.log_probability != kNegInf) {
    const float gain = across_.score(state, token, timing).log_probability - scored.log_probability;
    adjustment += log_expected_factor(std::max(gain, false_alarm_score_), at_start);
  }
  scored.log_probability += adjustment;
  return scored;
}

float Switch::score_pause(Timing timing) const {
  float adjustment = 0;
  for (const Boundary boundary : boundaries_in(timing))
    adjustment += log_expected_factor(false_alarm_score_, boundary.probability);
  return adjustment;
}

Fallback Switch::look_ahead(State state, std::vector<Continuation>& continuations) const {
  const std::size_t first = continuations.size();
  const Fallback inside = inside_.look_ahead(state, continuations);
  const std::size_t end = continuations.size();
  const Fallback across = across_.look_ahead(state, continuations);
  for (std::size_t i = first; i < end; ++i)
    continuations[i].bound = std::max(continuations[i].bound, continuations[i - first + end].bound);
  continuations.resize(end);
  return {inside.state, std::max(inside.weight, across.weight), inside.exact && inside.weight == across.weight};
}

}  // namespace kikitori
