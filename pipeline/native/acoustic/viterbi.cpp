#include "acoustic/viterbi.h"

#include <algorithm>

namespace kikitori {
namespace {

struct Arc {
  Index source;
  float weight;
};

struct State {
  Index node, place, column;
  std::vector<Arc> entering;
};

// The last state is the start, as the source of an arc, and the end, as its target.
std::vector<State> expand(const PhoneModels& models, View<Link> links) {
  std::vector<State> states;
  std::vector<std::vector<Arc>> entries(models.units.size + 1), exits(models.units.size + 1);
  for (Index node = 0; node < models.units.size; ++node) {
    const Unit& unit = models.units[node];
    const Index first = states.size();
    const auto add = [&](std::vector<Arc>& arcs, Index state, float weight) {
      if (weight != kImpossible) arcs.push_back({first + state - 1, weight});
    };
    for (Index state = 1; state <= unit.state_count; ++state) {
      states.push_back({node, state - 1, models.column(unit, state), {}});
      for (Index from = 1; from <= unit.state_count; ++from)
        add(states.back().entering, from, models.transition(unit, from, state));
      add(entries[node], state, models.transition(unit, 0, state));
      add(exits[node], state, models.transition(unit, state, unit.state_count + 1));
    }
  }
  entries.back() = exits.back() = {{static_cast<Index>(states.size()), 0}};
  states.emplace_back();
  for (const Link& link : links)
    for (const Arc& entry : entries[link.target])
      for (const Arc& exit : exits[link.source])
        states[entry.source].entering.push_back({exit.source, exit.weight + link.weight + entry.weight});
  return states;
}

Arc best_arc(const State& state, const std::vector<float>& before) {
  Arc best{0, kImpossible};
  for (const Arc& arc : state.entering) {
    const float score = before[arc.source] + arc.weight;
    best.source = score > best.weight ? arc.source : best.source;
    best.weight = std::max(score, best.weight);
  }
  return best;
}

}  // namespace

StatePath best_state_path(const PhoneModels& models, View<Link> links, const float* scores, std::size_t frames) {
  const std::vector<State> states = expand(models, links);
  const std::size_t count = states.size() - 1;
  std::vector<Index> sources(frames * count);
  std::vector<float> before(count + 1, kImpossible), after = before;
  before[count] = 0;
  double offset = 0;
  for (std::size_t t = 0; t < frames; ++t, scores += models.column_count) {
    // Scores are kept near 0, where floats are fine enough.
    const float level = *std::max_element(scores, scores + models.column_count);
    offset += level;
    for (std::size_t s = 0; s < count; ++s) {
      const Arc arc = best_arc(states[s], before);
      sources[t * count + s] = arc.source;
      after[s] = arc.weight + (scores[states[s].column] - level);
    }
    after[count] = kImpossible;
    before.swap(after);
  }
  const Arc last = best_arc(states.back(), before);
  if (!(last.weight > kImpossible)) return {{}, kImpossible};
  std::vector<Index> places(2 * frames);
  Index state = last.source;
  for (std::size_t t = frames; t-- > 0; state = sources[t * count + state]) {
    places[2 * t] = states[state].node;
    places[2 * t + 1] = states[state].place;
  }
  return {std::move(places), offset + last.weight};
}

}  // namespace kikitori
