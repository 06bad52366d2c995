#include "lm/switch.h"

#include <algorithm>
#include <cmath>

namespace kikitori {
namespace {

// The log of a factor that applies with some probability. A factor of 1 gives exactly 0.
float expected(float log_factor, float probability) {
  if (probability >= 1) return log_factor;
  return std::log1p(probability * std::expm1(log_factor * M_LN10)) / M_LN10;
}

}  // namespace

View<Boundary> Switch::owned(Timing timing) const {
  const auto after = [this](Frame frame) {
    const auto is_before = [](Frame own, Boundary boundary) { return own < boundary.frame; };
    return std::upper_bound(boundaries_.data(), boundaries_.data() + boundaries_.size(), frame, is_before);
  };
  const Boundary* const first = after(timing.since);
  return {first, static_cast<std::size_t>(std::max(first, after(timing.until)) - first)};
}

Scored Switch::score(State state, TokenId token, Timing timing) const {
  const bool begins_sentence = state == start_;
  Scored scored = (begins_sentence ? across_ : inside_).score(state, token, timing);
  float at_start = 0, charges = 0;
  for (auto [frame, probability] : owned(timing)) {
    if (frame <= timing.start + slack_ && probability > at_start) std::swap(probability, at_start);
    charges += expected(ignoring_, probability);
  }
  if (at_start > 0 && !begins_sentence && scored.log_probability != kImpossible) {
    const float gain = across_.score(state, token, timing).log_probability - scored.log_probability;
    charges += expected(std::max(gain, ignoring_), at_start);
  }
  scored.log_probability += charges;
  return scored;
}

float Switch::pass(Timing timing) const {
  float charges = 0;
  for (const Boundary boundary : owned(timing)) charges += expected(ignoring_, boundary.probability);
  return charges;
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
