// Pronunciations as prefix trees, and the language model's view of their entries.
#pragma once

#include <algorithm>
#include <vector>

#include "lm/language_model.h"

namespace kikitori {

// Node 0 is the root. Entries are sorted by their phones, so those at and below a node are one range, which starts
// with those that end there.
struct TreeNode {
  Index phone;
  Index first_child, child_count;
  Index first_entry, ending_count, end_entry;
};

enum class EntryKind : Index {
  kWord,
  kTransparent,  // scored, but left out of the history
  kPause,        // unknown to the language model
  kEnd,          // closes the utterance
  kRestart,      // closes a sentence, and begins another
};

struct LexiconEntry {
  TokenId token;
  float log_probability;  // of this entry, given the token
  EntryKind kind;
};

struct Lexicon {
  View<TreeNode> nodes;
  View<LexiconEntry> entries;
  View<Index> first_of_token;  // for each token, and one past the last: a range of the next array
  View<Index> entries_by_token;
  View<Index> keeping_history;  // the transparent entries and pauses
  View<Index> model_phones;     // the acoustic model's number for each of the tree's phones
};

// The entries of all lexicons, numbered one after another.
using WordId = Index;

// A language model and the lexicons that spell its tokens.
class Language {
 public:
  Language(const LanguageModel& model, float pause_log_probability) : model_(model), pause_(pause_log_probability) {}

  void set_lexicons(std::vector<Lexicon> lexicons) {
    lexicons_ = std::move(lexicons);
    first_words_.assign(1, 0);
    shared_tokens_.clear();
    for (const Lexicon& lexicon : lexicons_) {
      first_words_.push_back(first_words_.back() + lexicon.entries.size);
      const TokenId first = lexicon.entries.size ? lexicon.entries[0].token : kNone;
      const auto is_alike = [first](auto& entry) { return entry.token == first && entry.kind == EntryKind::kWord; };
      const bool is_class = std::all_of(lexicon.entries.begin(), lexicon.entries.end(), is_alike);
      shared_tokens_.push_back(is_class && !model_.depends_on_time() ? first : kNone);
    }
  }

  const LanguageModel& model() const { return model_; }
  const std::vector<Lexicon>& lexicons() const { return lexicons_; }
  // Unless it is kNone, the token of every entry. A path then pays for it as it enters the lexicon, and walks the tree
  // in the state that follows, so that a long list of names costs little.
  TokenId shared_token(Index lexicon) const { return shared_tokens_[lexicon]; }
  WordId word(Index lexicon, Index entry) const { return first_words_[lexicon] + entry; }

  const LexiconEntry& entry(WordId word) const {
    const auto lexicon = std::upper_bound(first_words_.begin(), first_words_.end(), word) - first_words_.begin() - 1;
    return lexicons_[lexicon].entries[word - first_words_[lexicon]];
  }

  Scored score(State state, const LexiconEntry& entry, Timing timing) const {
    if (entry.kind == EntryKind::kPause) return {pause_ + model_.pass(timing), state};
    Scored scored = model_.score(state, entry.token, timing);
    scored.log_probability += entry.log_probability;
    if (entry.kind == EntryKind::kTransparent) scored.next = state;
    if (entry.kind == EntryKind::kRestart) scored.next = model_.start();
    return scored;
  }

 private:
  const LanguageModel& model_;
  float pause_;
  std::vector<Lexicon> lexicons_;
  std::vector<WordId> first_words_;
  std::vector<TokenId> shared_tokens_;
};

// How language scores are weighed against acoustic ones.
struct Weights {
  float language, word_penalty;

  float penalty(const LexiconEntry& entry) const {
    return entry.kind == EntryKind::kWord || entry.kind == EntryKind::kTransparent ? word_penalty : 0;
  }
  float weigh(float log_probability, const LexiconEntry& entry) const {
    return language * log_probability + penalty(entry);
  }
};

}  // namespace kikitori
