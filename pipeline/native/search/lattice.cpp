#include "search/lattice.h"

#include <cmath>
#include <tuple>

#include "base/index_map.h"

namespace kikitori {
namespace {

// Widens the beam enough to cover rounding differences between the search's scores and those summed again here.
constexpr double kRoundingMargin = 0.05;

// A word between two junctions, with its acoustic score and no LM history.
struct Link {
  Index from, to;
  WordId word;
  float acoustic;
  Frame start, from_frame, to_frame;
};

// A junction in one LM state, with the score of the best path to it.
struct Node {
  State state;
  double forward;
};

// Expands the trellis into a lattice, by scoring each link in every LM state that reaches its junction.
class Expansion {
 public:
  Expansion(const Trellis& trellis, const LexicalModel& lexical_model, const LatticeSettings& settings)
      : trellis_(trellis),
        lexical_model_(lexical_model),
        settings_(settings),
        nodes_{{trellis[0].state, 0}},
        thresholds_(trellis.junction_count(), INFINITY),
        nodes_of_(trellis.junction_count(), {0, 0}) {
    nodes_of_[0] = {0, 1};
  }

  // Returns the lattice's arcs, in the order of their targets' junctions.
  std::vector<LatticeArc> run(const std::vector<Ending>& endings, Frame frames) {
    const std::vector<Link> links = find_links(endings);
    for (std::size_t first = 0, end = 0; first < links.size(); first = end) {
      while (end < links.size() && links[end].to == links[first].to) ++end;
      add_junction({&links[first], end - first});
    }
    add_endings(endings, frames);
    return std::move(arcs_);
  }

 private:
  // Returns the words within the beam, without their LM scores and sorted by the junction that they lead to.
  std::vector<Link> find_links(const std::vector<Ending>& endings) {
    double best = -INFINITY;
    for (const Ending& ending : endings) best = std::max(best, ending.score);
    std::vector<Trellis::PathEnd> path_ends;
    for (const Ending& ending : endings) path_ends.push_back({ending.record, best - ending.score});
    const std::vector<double> losses = trellis_.losses(path_ends, settings_.beam);

    std::vector<Link> links;
    for (Index i = 1; i < trellis_.size(); ++i) {
      if (std::isinf(losses[i])) continue;
      const WordRecord &record = trellis_[i], &previous = trellis_[record.previous];
      const LexiconEntry& entry = lexical_model_.entry(record.word);
      const Timing timing{previous.frame, record.start, record.frame};
      const float lm_score = lexical_model_.score(previous.state, entry, timing).log_probability;
      const float acoustic = record.score - previous.score - settings_.weights.weigh(lm_score, entry);
      links.push_back(
          {previous.junction, record.junction, record.word, acoustic, record.start, previous.frame, record.frame});
      double& threshold = thresholds_[record.junction];
      threshold = std::min(threshold, record.score + losses[i] - settings_.beam - kRoundingMargin);
    }
    const auto identity = [](const Link& link) { return std::tie(link.to, link.from, link.word); };
    std::sort(links.begin(), links.end(), [&](const Link& a, const Link& b) {
      return identity(a) != identity(b) ? identity(a) < identity(b) : a.acoustic > b.acoustic;
    });
    const auto is_same = [&](const Link& a, const Link& b) { return identity(a) == identity(b); };
    links.erase(std::unique(links.begin(), links.end(), is_same), links.end());
    return links;
  }

  // Adds the nodes of one junction, and the arcs into them that survive pruning.
  void add_junction(View<Link> incoming) {
    candidates_.clear();
    double best = -INFINITY;
    for (const Link& link : incoming) {
      const LexiconEntry& entry = lexical_model_.entry(link.word);
      for (Index source = nodes_of_[link.from].first; source < nodes_of_[link.from].second; ++source) {
        const Scored scored =
            lexical_model_.score(nodes_[source].state, entry, {link.from_frame, link.start, link.to_frame});
        if (scored.log_probability == kNegInf) continue;
        const float score = link.acoustic + settings_.weights.weigh(scored.log_probability, entry);
        best = std::max(best, nodes_[source].forward + score);
        candidates_.push_back({source, scored.next, link.word, link.start, link.from_frame, link.to_frame,
                               link.acoustic, scored.log_probability, score, 0, 0});
      }
    }
    // New combinations of words can beat the search's paths, and would soon leave a fixed threshold too low to prune
    // anything. So the threshold also follows the best path into this junction.
    constexpr float kMaxHistoryGap = 5;  // log10
    const double max_gap = settings_.beam + kMaxHistoryGap * settings_.weights.lm_weight;
    const double threshold = std::min(std::max(thresholds_[incoming[0].to], best - max_gap), best);

    const Index first_node = nodes_.size();
    node_of_state_.clear();
    for (LatticeArc arc : candidates_) {
      const double forward = nodes_[arc.source].forward + arc.score;
      if (forward < threshold) continue;
      const State state = arc.target;
      Index& node = node_of_state_[state];
      if (node == kNone) {
        node = nodes_.size();
        nodes_.push_back({state, forward});
      }
      nodes_[node].forward = std::max(nodes_[node].forward, forward);
      arc.target = node;
      arcs_.push_back(arc);
    }
    nodes_of_[incoming[0].to] = {first_node, nodes_.size()};
  }

  // Adds the arcs into the final node, keeping the best one from each source.
  void add_endings(const std::vector<Ending>& endings, Frame frames) {
    IndexMap first_arc_of_junction;
    for (const Ending& ending : endings) {
      const WordRecord& record = trellis_[ending.record];
      const float acoustic = ending.score - record.score;
      Index& first_arc = first_arc_of_junction[record.junction];
      if (first_arc == kNone) first_arc = arcs_.size();
      const auto [first, end] = nodes_of_[record.junction];
      for (Index source = first; source < end; ++source) {
        const LatticeArc arc{
            source, static_cast<Index>(nodes_.size()), kNone, frames, record.frame, frames, acoustic, 0, acoustic, 0,
            0};
        const Index index = first_arc + source - first;
        if (index == arcs_.size())
          arcs_.push_back(arc);
        else if (acoustic > arcs_[index].acoustic)
          arcs_[index] = arc;
      }
    }
  }

  const Trellis& trellis_;
  const LexicalModel& lexical_model_;
  const LatticeSettings& settings_;
  std::vector<Node> nodes_;
  std::vector<LatticeArc> arcs_, candidates_;      // a candidate's `target` is an LM state, not yet a node
  std::vector<double> thresholds_;                 // for each junction, the lowest forward score that is kept
  std::vector<std::pair<Index, Index>> nodes_of_;  // for each junction, the range of its nodes
  IndexMap node_of_state_;
};

struct PathSums {
  std::vector<double> forward, backward;
  double total() const { return backward[0]; }
};

// Runs the forward-backward algorithm. `add` is `maximum` for Viterbi scores, or `log_add` for sums over all paths.
template <typename Add>
PathSums sum_paths(const std::vector<LatticeArc>& arcs, Index last, double scale, Add add) {
  PathSums sums{std::vector<double>(last + 1, -INFINITY), std::vector<double>(last + 1, -INFINITY)};
  sums.forward[0] = sums.backward[last] = 0;
  for (const LatticeArc& arc : arcs)
    sums.forward[arc.target] = add(sums.forward[arc.target], sums.forward[arc.source] + scale * arc.score);
  for (auto arc = arcs.rbegin(); arc != arcs.rend(); ++arc)
    sums.backward[arc->source] = add(sums.backward[arc->source], sums.backward[arc->target] + scale * arc->score);
  return sums;
}

double maximum(double a, double b) { return std::max(a, b); }

double log_add(double a, double b) {
  if (a < b) std::swap(a, b);
  return std::isinf(b) ? a : a + std::log1p(std::exp(b - a));
}

}  // namespace

std::vector<LatticeArc> build_lattice(const Trellis& trellis, const std::vector<Ending>& endings, Frame frames,
                                      const LexicalModel& lexical_model, const LatticeSettings& settings) {
  std::vector<LatticeArc> arcs = Expansion(trellis, lexical_model, settings).run(endings, frames);
  if (arcs.empty() || arcs.back().word != kNone) return {};
  const Index last = arcs.back().target;

  const PathSums best = sum_paths(arcs, last, 1, maximum);
  const auto is_beyond_beam = [&](const LatticeArc& arc) {
    const double through = best.forward[arc.source] + arc.score + best.backward[arc.target];
    return std::isinf(through) || through < best.total() - settings.beam - kRoundingMargin;
  };
  arcs.erase(std::remove_if(arcs.begin(), arcs.end(), is_beyond_beam), arcs.end());

  const PathSums all = sum_paths(arcs, last, settings.posterior_scale, log_add);
  for (LatticeArc& arc : arcs) {
    arc.loss = best.backward[arc.source] - (best.backward[arc.target] + arc.score);
    const double through = all.forward[arc.source] + settings.posterior_scale * arc.score + all.backward[arc.target];
    arc.posterior = std::exp(through - all.total());
  }
  std::stable_sort(arcs.begin(), arcs.end(),
                   [](const LatticeArc& a, const LatticeArc& b) { return a.source < b.source; });
  return arcs;
}

}  // namespace kikitori
