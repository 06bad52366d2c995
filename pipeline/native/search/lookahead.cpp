#include "search/lookahead.h"

namespace kikitori {

void Lookahead::clear() {
  branches_.assign(1, {kNone, kNone, kNone, 0, 0, 0});
  bounds_.assign(1, 0);
  descents_.assign(1, {});
  listings_.clear();
  listed_.clear();
  listing_ids_.clear();
  branch_ids_.clear();
}

std::size_t Lookahead::bytes() const {
  constexpr std::size_t kPerMapEntry = 48;
  return branches_.size() * (sizeof(Branch) + kPerMapEntry) + listings_.size() * (sizeof(Listing) + kPerMapEntry) +
         bounds_.size() * (sizeof(float) + sizeof(Descent)) + listed_.size() * sizeof(Bound);
}

Index Lookahead::find(State state, Index lexicon, Index node) {
  const Index listing = find_listing(state, lexicon);
  const std::uint64_t key = pair_key(listing, node);
  if (const Index known = branch_ids_[key]; known != kNone) return known;
  const Index built = build_branch(state, lexicon, node, listings_[listing]);
  return branch_ids_[key] = built;
}

Index Lookahead::find_listing(State state, Index lexicon_index) {
  const std::uint64_t key = pair_key(state, lexicon_index);
  if (const Index known = listing_ids_[key]; known != kNone) return known;

  const Lexicon& lexicon = language_.lexicons()[lexicon_index];
  continuations_.clear();
  const Fallback fallback = language_.model().look_ahead(state, continuations_);
  const Index first = listed_.size();
  for (const auto [token, bound] : continuations_) {
    if (token + std::size_t{1} >= lexicon.first_of_token.size) continue;
    for (Index i = lexicon.first_of_token[token]; i < lexicon.first_of_token[token + 1]; ++i) {
      const Index entry = lexicon.entries_by_token[i];
      listed_.push_back({entry, bound + lexicon.entries[entry].log_probability});
    }
  }
  // These hand the whole history on to the next word, so every state lists them, and none forgets on their way.
  for (const Index entry : lexicon.keeping_history)
    listed_.push_back({entry, language_.score(state, lexicon.entries[entry], 0).log_probability});
  sort_listed(first, lexicon.entries.size);

  listings_.push_back({first, static_cast<Index>(listed_.size()), fallback});
  return listing_ids_[key] = listings_.size() - 1;
}

void Lookahead::sort_listed(std::size_t first, std::size_t entry_count) {
  const auto begin = listed_.begin() + first;
  const std::size_t words = entry_count / 64 + 1;
  if (listed_.size() - first < words / 16 + 16)
    return std::sort(begin, listed_.end(), [](Bound a, Bound b) { return a.entry < b.entry; });

  // Common words are followed by thousands of others. A bitmap sorts those in linear time.
  present_.assign(words, 0);
  values_.resize(std::max(values_.size(), entry_count));
  for (auto it = begin; it != listed_.end(); ++it) {
    const std::uint64_t bit = std::uint64_t{1} << it->entry % 64;
    values_[it->entry] = present_[it->entry / 64] & bit ? std::max(values_[it->entry], it->value) : it->value;
    present_[it->entry / 64] |= bit;
  }
  auto out = begin;
  for (std::size_t word = 0; word < words; ++word)
    for (std::uint64_t bits = present_[word]; bits; bits &= bits - 1) {
      const Index entry = word * 64 + __builtin_ctzll(bits);
      *out++ = {entry, values_[entry]};
    }
  listed_.erase(out, listed_.end());
}

const Lookahead::Bound* Lookahead::first_listed(const Listing& listing, Index entry) const {
  return std::lower_bound(listed_.data() + listing.first, listed_.data() + listing.end, entry,
                          [](Bound bound, Index wanted) { return bound.entry < wanted; });
}

Index Lookahead::build_branch(State state, Index lexicon, Index node_index, Listing listing) {
  const View<TreeNode> nodes = language_.lexicons()[lexicon].nodes;
  const TreeNode& node = nodes[node_index];
  const Index shorter = listing.fallback.state == kNone ? kNone : find(listing.fallback.state, lexicon, node_index);

  const Index first_slot = bounds_.size(), slots = node.ending_count + node.child_count;
  bounds_.resize(first_slot + slots, kImpossible);
  descents_.resize(first_slot + slots);
  float* const bounds = bounds_.data() + first_slot;
  if (shorter != kNone) {
    const float* const inherited = bounds_.data() + branches_[shorter].first_slot;
    for (Index slot = 0; slot < slots; ++slot) bounds[slot] = inherited[slot] + listing.fallback.weight;
  }

  const Bound* const end = listed_.data() + listing.end;
  Index child = 0;
  for (const Bound* it = first_listed(listing, node.first_entry); it != end && it->entry < node.end_entry; ++it) {
    Index slot = it->entry - node.first_entry;
    if (slot >= node.ending_count) {
      while (nodes[node.first_child + child].end_entry <= it->entry) ++child;
      slot = node.ending_count + child;
    }
    bounds[slot] = std::max(bounds[slot], it->value);
  }

  const float best = slots ? *std::max_element(bounds, bounds + slots) : kImpossible;
  branches_.push_back({state, lexicon, node_index, first_slot, first_slot + node.ending_count, best});
  return branches_.size() - 1;
}

Descent Lookahead::build_descent(Index parent_index, Index child) {
  const Branch parent = branches_[parent_index];
  const View<TreeNode> nodes = language_.lexicons()[parent.lexicon].nodes;
  const Index node_index = nodes[parent.node].first_child + child;
  const TreeNode& node = nodes[node_index];

  Descent descent;
  State state = parent.state;
  for (;;) {
    const Index listing_index = find_listing(state, parent.lexicon);
    const Listing& listing = listings_[listing_index];
    if (!listing.fallback.exact || listing.fallback.state == kNone) break;
    const Bound* const listed = first_listed(listing, node.first_entry);
    if (listed != listed_.data() + listing.end && listed->entry < node.end_entry) break;
    descent.backoff += listing.fallback.weight;
    state = listing.fallback.state;
  }
  descent.branch = find(state, parent.lexicon, node_index);
  return descents_[parent.first_child_slot + child] = descent;
}

}  // namespace kikitori
