#include "lm/open_class.h"

#include <algorithm>
#include <cmath>

namespace kikitori {
namespace {

constexpr std::size_t kMaxCachedStates = 1 << 20;
constexpr float kMinProbability = 1e-12f;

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
  if (!find_cached(state, sum)) {
    if (!fallback.exact) {  // such a model may list a token twice
      const auto begin = continuations.begin() + first;
      std::sort(begin, continuations.end(),
                [](auto a, auto b) { return a.token != b.token ? a.token < b.token : a.bound > b.bound; });
      const auto is_repeat = [](auto a, auto b) { return a.token == b.token; };
      continuations.erase(std::unique(begin, continuations.end(), is_repeat), continuations.end());
    }
    cache(state, sum = sum_shares({continuations.data() + first, continuations.size() - first}, fallback));
  }
  continuations.push_back({static_cast<TokenId>(shares_.size()), std::log10(sum)});
  return fallback;
}

float OpenClass::probability(State state) const {
  if (float known; find_cached(state, known)) return known;
  std::vector<Continuation> listed;
  look_ahead(state, listed);
  return from_log10(listed.back().bound);
}

// Returns the open class's linear probability: the sum over all tokens of share * P(token). Only the listed tokens are
// summed here. The others' part is the sum in the fallback state, less what the listed tokens add to it.
float OpenClass::sum_shares(View<Continuation> listed, Fallback fallback) const {
  double mass = 0, fallback_mass = 0;
  const bool has_fallback = fallback.state != kNone;
  for (const auto [token, bound] : listed) {
    if (token >= shares_.size() || shares_[token] == 0) continue;
    mass += shares_[token] * from_log10(bound);
    if (has_fallback)
      fallback_mass += shares_[token] * from_log10(base_.score(fallback.state, token, {}).log_probability);
  }
  if (has_fallback) mass += from_log10(fallback.weight) * std::max(probability(fallback.state) - fallback_mass, 0.0);
  return std::max<float>(mass, kMinProbability);
}

bool OpenClass::find_cached(State state, float& probability) const {
  const std::lock_guard lock(mutex_);
  const Index index = cache_indices_[state];
  if (index != kNone) probability = probabilities_[index];
  return index != kNone;
}

void OpenClass::cache(State state, float probability) const {
  const std::lock_guard lock(mutex_);
  if (probabilities_.size() == kMaxCachedStates) {
    probabilities_.clear();
    cache_indices_.clear();
  }
  cache_indices_[state] = probabilities_.size();
  probabilities_.push_back(probability);
}

State shortest_history(const LanguageModel& model) {
  std::vector<Continuation> listed;
  for (State state = model.start();; listed.clear()) {
    const State fallback = model.look_ahead(state, listed).state;
    if (fallback == kNone) return state;
    state = fallback;
  }
}

}  // namespace kikitori
