#include "lm/open_class.h"

#include <algorithm>
#include <cmath>

namespace kikitori {
namespace {

constexpr std::size_t kMostRemembered = 1 << 20;
constexpr float kLeastProbability = 1e-12f;

float from_log10(float value) { return std::exp(value * static_cast<float>(M_LN10)); }

}  // namespace

OpenClass::OpenClass(const LanguageModel& base, View<float> shares, State after)
    : base_(base), shares_(shares.begin(), shares.end()), after_(after) {
  for (const float share : shares_) log_remainders_.push_back(share > 0 ? std::log10(1 - share) : 0);
}

Scored OpenClass::score(State state, TokenId token, Timing timing) const {
  if (token == shares_.size()) return {std::log10(probability(state)), after_};
  Scored scored = base_.score(state, token, timing);
  if (token < shares_.size()) scored.log_probability += log_remainders_[token];
  return scored;
}

Fallback OpenClass::look_ahead(State state, std::vector<Continuation>& continuations) const {
  const std::size_t first = continuations.size();
  const Fallback fallback = base_.look_ahead(state, continuations);
  float sum;
  if (!recall(state, sum)) {
    if (!fallback.exact) {  // such a model may list a token twice
      const auto begin = continuations.begin() + first;
      std::sort(begin, continuations.end(),
                [](auto a, auto b) { return a.token != b.token ? a.token < b.token : a.bound > b.bound; });
      const auto is_repeat = [](auto a, auto b) { return a.token == b.token; };
      continuations.erase(std::unique(begin, continuations.end(), is_repeat), continuations.end());
    }
    remember(state, sum = sum_shares({continuations.data() + first, continuations.size() - first}, fallback));
  }
  continuations.push_back({static_cast<TokenId>(shares_.size()), std::log10(sum)});
  return fallback;
}

float OpenClass::probability(State state) const {
  if (float known; recall(state, known)) return known;
  std::vector<Continuation> listed;
  look_ahead(state, listed);
  return from_log10(listed.back().bound);
}

// What the shorter history gives, corrected for the tokens that this one lists.
float OpenClass::sum_shares(View<Continuation> listed, Fallback fallback) const {
  double own = 0, shorter = 0;
  const bool has_shorter = fallback.state != kNone;
  for (const auto [token, bound] : listed) {
    if (token >= shares_.size() || shares_[token] == 0) continue;
    own += shares_[token] * from_log10(bound);
    if (has_shorter) shorter += shares_[token] * from_log10(base_.score(fallback.state, token, {}).log_probability);
  }
  if (has_shorter) own += from_log10(fallback.weight) * std::max(probability(fallback.state) - shorter, 0.0);
  return std::max<float>(own, kLeastProbability);
}

bool OpenClass::recall(State state, float& probability) const {
  const std::lock_guard lock(mutex_);
  const Index place = places_[state];
  if (place != kNone) probability = probabilities_[place];
  return place != kNone;
}

void OpenClass::remember(State state, float probability) const {
  const std::lock_guard lock(mutex_);
  if (probabilities_.size() == kMostRemembered) {
    probabilities_.clear();
    places_.clear();
  }
  places_[state] = probabilities_.size();
  probabilities_.push_back(probability);
}

State shortest_history(const LanguageModel& model) {
  std::vector<Continuation> listed;
  for (State state = model.start();; listed.clear()) {
    const State shorter = model.look_ahead(state, listed).state;
    if (shorter == kNone) return state;
    state = shorter;
  }
}

}  // namespace kikitori
