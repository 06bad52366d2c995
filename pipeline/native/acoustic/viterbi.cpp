#include "acoustic/viterbi.h"

#include <algorithm>

namespace kikitori {
namespace {

struct Arc {
  Index source;
  float weight;
};

struct State {
  Index node, hmm_state, column;
  std::vector<Arc> incoming;
};

// Expands the graph of HMMs into a graph of their emitting states. One extra state comes last: it stands for the start
// of the utterance where it is the source of an arc, and for the end where it is the target.
std::vector<State> expand(const PhoneModels& models, View<Link> links) {
  std::vector<State> states;
  std::vector<std::vector<Arc>> entries(models.units.size + 1), exits(models.units.size + 1);
  for (Index node = 0; node < models.units.size; ++node) {
    const Unit& unit = models.units[node];
    const Index first = states.size();
    const auto add = [&](std::vector<Arc>& arcs, Index state, float weight) {
      if (weight != kNegInf) arcs.push_back({first + state - 1, weight});
    };
    for (Index state = 1; state <= unit.state_count; ++state) {
      states.push_back({node, state - 1, models.column(unit, state), {}});
      for (Index from = 1; from <= unit.state_count; ++from)
        add(states.back().incoming, from, models.transition(unit, from, state));
      add(entries[node], state, models.transition(unit, 0, state));
      add(exits[node], state, models.transition(unit, state, unit.state_count + 1));
    }
  }
  entries.back() = exits.back() = {{static_cast<Index>(states.size()), 0}};
  states.emplace_back();
  for (const Link& link : links)
    for (const Arc& entry : entries[link.target])
      for (const Arc& exit : exits[link.source])
        states[entry.source].incoming.push_back({exit.source, exit.weight + link.weight + entry.weight});
  return states;
}

Arc best_arc(const State& state, const std::vector<float>& previous) {
  Arc best{0, kNegInf};
  for (const Arc& arc : state.incoming) {
    const float score = previous[arc.source] + arc.weight;
    best.source = score > best.weight ? arc.source : best.source;
    best.weight = std::max(score, best.weight);
  }
  return best;
}

}  // namespace

StatePath best_state_path(const PhoneModels& models, View<Link> links, const float* scores, std::size_t frames) {
  const std::vector<State> states = expand(models, links);
  const std::size_t count = states.size() - 1;
  std::vector<Index> backpointers(frames * count);
  std::vector<float> previous(count + 1, kNegInf), current = previous;
  previous[count] = 0;
  double offset = 0;
  for (std::size_t t = 0; t < frames; ++t, scores += models.column_count) {
    // Subtracting each frame's best score keeps path scores near 0, where floats are precise enough.
    const float frame_max = *std::max_element(scores, scores + models.column_count);
    offset += frame_max;
    for (std::size_t s = 0; s < count; ++s) {
      const Arc arc = best_arc(states[s], previous);
      backpointers[t * count + s] = arc.source;
      current[s] = arc.weight + (scores[states[s].column] - frame_max);
    }
    current[count] = kNegInf;
    previous.swap(current);
  }
  const Arc last = best_arc(states.back(), previous);
  if (!(last.weight > kNegInf)) return {{}, kNegInf};
  std::vector<Index> alignment(2 * frames);
  Index state = last.source;
  for (std::size_t t = frames; t-- > 0; state = backpointers[t * count + state]) {
    alignment[2 * t] = states[state].node;
    alignment[2 * t + 1] = states[state].hmm_state;
  }
  return {std::move(alignment), offset + last.weight};
}

}  // namespace kikitori
