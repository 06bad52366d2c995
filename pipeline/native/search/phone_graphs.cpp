#include "search/phone_graphs.h"

#include <algorithm>

namespace kikitori {

// A state while its graph is being built. Draft 0 is the entry.
struct PhoneGraphs::Draft {
  const Unit* unit;
  Index state, parent;
  std::vector<Index> children;
  std::vector<std::pair<Index, float>> arcs;
  std::vector<GraphExit> exits;
};

Range PhoneGraphs::find(Index left, Index phone, const std::vector<Index>& rights, bool between_words) {
  const Index* const units = models_.units_by_right(left, phone);
  std::vector<Index> key{phone, between_words};
  for (const Index right : rights) key.insert(key.end(), {right, units[right]});
  const auto [it, is_new] = graph_of_key_.try_emplace(std::move(key));
  if (is_new) it->second = store(merge_units(units, rights), phone, between_words);
  return it->second;
}

// Returns whether two units can share `state`, given that they share all earlier states.
bool PhoneGraphs::can_share(const Unit& a, const Unit& b, Index state) const {
  if (&a == &b) return true;
  if (models_.column(a, state) != models_.column(b, state)) return false;
  for (Index from = 0; from <= state; ++from)
    if (models_.transition(a, from, state) != models_.transition(b, from, state)) return false;
  // An arc back to a shared state would let a path change from one unit to the other.
  for (const Unit* unit : {&a, &b})
    for (Index from = state + 1; from <= unit->state_count; ++from)
      if (models_.transition(*unit, from, state) != kNegInf) return false;
  return true;
}

// Merges the units for all the right contexts into a prefix tree of states.
std::vector<PhoneGraphs::Draft> PhoneGraphs::merge_units(const Index* units, const std::vector<Index>& rights) const {
  std::vector<Draft> drafts(1);
  std::vector<Index> path;
  for (Index child = 0; child < rights.size(); ++child) {
    const Unit& unit = models_.units[units[rights[child]]];
    const Index first_new = drafts.size();
    path.assign(1, 0);
    for (Index state = 1; state <= unit.state_count; ++state) {
      Index shared = 1;
      while (shared < drafts.size() &&
             !(drafts[shared].parent == path.back() && can_share(*drafts[shared].unit, unit, state)))
        ++shared;
      if (shared == drafts.size()) drafts.push_back({&unit, state, path.back(), {}, {}, {}});
      path.push_back(shared);
      drafts[shared].children.push_back(child);
      if (const float weight = models_.transition(unit, state, unit.state_count + 1); weight != kNegInf)
        drafts[shared].exits.push_back({child, rights[child], weight});
    }
    for (Index from = 0; from <= unit.state_count; ++from)
      for (Index to = 1; to <= unit.state_count; ++to)
        if (const float weight = models_.transition(unit, from, to);
            from != to && weight != kNegInf && std::max(path[from], path[to]) >= first_new)
          drafts[path[from]].arcs.emplace_back(path[to], weight);
  }
  return drafts;
}

// Appends a finished graph to the flat arrays, and returns the arcs that enter it.
Range PhoneGraphs::store(const std::vector<Draft>& drafts, Index phone, bool between_words) {
  const Index before_first = states.size() - 1;
  Range entry;
  for (const Draft& draft : drafts) {
    Range state_arcs{static_cast<Index>(arcs.size()), 0};
    for (const auto& [target, weight] : draft.arcs) {
      const Draft& next = drafts[target];
      const Index first_child = children.size();
      if (next.children != draft.children) children.insert(children.end(), next.children.begin(), next.children.end());
      arcs.push_back({before_first + target,
                      models_.column(*next.unit, next.state),
                      weight,
                      {first_child, static_cast<Index>(children.size())}});
    }
    state_arcs.end = arcs.size();
    if (!draft.unit) {
      entry = state_arcs;
      continue;
    }
    const Index first_exit = exits.size();
    exits.insert(exits.end(), draft.exits.begin(), draft.exits.end());
    states.push_back({models_.column(*draft.unit, draft.state),
                      models_.transition(*draft.unit, draft.state, draft.state),
                      state_arcs,
                      {first_exit, static_cast<Index>(exits.size())},
                      phone,
                      between_words});
  }
  return entry;
}

}  // namespace kikitori
