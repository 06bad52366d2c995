// Time-synchronous beam search over lexical trees.
//
// A token is a path that stands in one HMM state of one branch. The phone of a tree node is played once the next phone
// is chosen, so a word is known as its last phone begins. That phone is then played at the root of the tree, in the
// next state of the language model, where its right neighbour is the first phone of the next word. This makes
// cross-word triphones exact, and one-phone words no special case.
#pragma once

#include "search/lattice.h"
#include "search/lookahead.h"
#include "search/phone_graphs.h"

namespace kikitori {

struct SearchSettings {
  Weights weights;
  float pause_log_probability;
  float beam, word_beam, lattice_beam;
  Index max_tokens, max_words;  // on each frame
  float posterior_scale;
  std::size_t cache_bytes;    // the look-ahead is rebuilt when it outgrows this
  std::size_t trellis_slack;  // the trellis is pruned when it has grown by this many records
};

struct TimedWord {
  WordId word;
  Frame start;
};

// One utterance at a time, on one thread at a time. What it has built of the models serves later utterances too.
class Search {
 public:
  Search(const PhoneModels& models, const LanguageModel& language_model, const SearchSettings& settings);
  Search(const Search&) = delete;

  // Begins a new utterance too.
  void set_lexicons(std::vector<Lexicon> lexicons);
  void begin();
  // Takes the weights of `settings`, and begins a new utterance. The look-ahead holds for any weights, and is kept.
  void reweigh(const SearchSettings& settings);
  // `scores` holds one value for each of the acoustic model's columns.
  void advance(const float* scores);

  Frame frames() const { return frame_; }
  Index column_count() const { return models_.column_count; }
  // The words on the best path so far.
  std::vector<TimedWord> partial() const;
  // Whether some path has reached the end of a sentence. If not, the lattice holds the best that there are.
  bool is_complete() const;
  std::vector<LatticeArc> lattice() const;

 private:
  struct Token {
    float score;   // less `offset_`, and with `credit`
    float credit;  // the weighted look-ahead
    Index branch, state;
    Index record;  // of the last word
    Frame start;   // of the current word
  };
  struct WordEnd {
    float score, promise;  // the latter looks one frame ahead, for pruning
    Index previous;
    WordId word;
    State state;
    Frame start;
    Index left, phone;
    bool closes;
  };

  void start_frame(const float* scores);
  void extend(const Token& token);
  void follow(const Token& token, Range arcs);
  void leave_phone(const Token& token, GraphState state);
  void end_words(const Token& token, Branch& branch, Index left, Index phone);
  void start_next_words();
  void enter_roots(Token token, State state, Index left, Index phone);
  void relax(const Token& token);
  void finish_frame();

  Range graph(Branch& branch, Index left, Index phone);
  Range find_graph(Index lexicon, Index node, Index left, Index phone);
  Index junction_kind(Index left, Index phone);
  std::vector<Ending> sentence_endings() const;
  void rebuild_lookahead();
  void prune_trellis();

  const PhoneModels models_;
  SearchSettings settings_;
  Language language_;
  const bool depends_on_time_;
  Lookahead lookahead_;
  PhoneGraphs graphs_;
  Trellis trellis_;

  IndexMap graph_ids_;
  std::vector<Range> graph_entries_;
  std::vector<Index> junction_kinds_;
  std::vector<std::vector<Index>> onset_columns_;  // for each phone, the columns that it can start in

  Frame frame_ = 0;
  double offset_ = 0;  // taken off all scores, which keeps floats precise however long the utterance is
  float beam_ = 0;
  std::size_t trellis_limit_ = 0;
  std::vector<Token> tokens_;  // the best comes first

  // For the frame in hand.
  const float* scores_ = nullptr;
  std::vector<float> onsets_;  // for each phone, the best score of those columns
  float best_ = 0, threshold_ = 0, word_threshold_ = 0;
  std::vector<Token> next_tokens_;
  std::vector<WordEnd> word_ends_;
  IndexMap token_ids_, junction_ids_;
};

}  // namespace kikitori
