// The probabilities of the words that may follow the beginning of a sentence, under any context-free grammar.
//
// This is Earley's parser with Stolcke's forward and inner probabilities, on rules of one or two symbols. Chains of
// predictions and of one-symbol rules are summed beforehand, so recursion and cycles cost nothing here. A column holds
// only the rules that still wait for a symbol, and equal columns are one, so that paths of the search can merge.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <unordered_map>
#include <vector>

#include "base/index_map.h"
#include "grammar/rows.h"

namespace kikitori {

// Word classes are the first symbols. One word past the last ends a sentence, and so does one symbol past the last.
struct ParserArrays {
  Index start;
  bool is_weighted;     // if not, all the words that may come next are equally likely
  Rows classes;         // of each word, with its probability in each
  Rows members;         // the same, by class
  Rows left_corners;    // for each symbol, those that it can begin with, itself included
  Rows unit_ancestors;  // for each symbol, those that can stand for it alone, itself included
  Rows rules;           // by their first symbol: the parent and the probability
  View<Index> seconds;  // the second symbol of each of those
  // Only without weights. After a symbol, those that it pairs with may begin, whatever the rules say. The last row is
  // for the start of a sentence. What began in that way may grow into any of the `free` symbols.
  Rows pairs;
  View<Index> free;
};

class PrefixParser {
 public:
  static constexpr Index kStart = 1;

  explicit PrefixParser(const ParserArrays& arrays);

  Index end_word() const { return arrays_.classes.size(); }
  double probability(Index column, Index word) const;
  // kNone if the word cannot come next. Throws std::length_error when the allowance runs out.
  Index advance(Index column, Index word);
  // Appends each word that may come next, once.
  void list(Index column, std::vector<Index>& words);

  void allow(std::size_t steps) { allowance_ = steps; }
  std::size_t bytes() const { return bytes_; }

 private:
  static constexpr Index kFree = 0;

  struct Item {
    Index wanted, parent, origin;
    double inner;  // divided by the probabilities of its words, which keeps it in range
  };
  struct Share {
    Index symbol;
    double value;
  };
  struct Column {
    std::vector<Item> items;       // sorted
    std::vector<Share> predicted;  // the expected number of times that each symbol begins here; sorted
    double end = 0;
    Index choices = 0;

    double expects(Index symbol) const;
  };

  Index scan(Index column, Index word);
  void complete(Index origin, Share done, Column& next);
  void add_pairs(Index symbol, Column& next);
  Index intern(Column column);
  Index add(Column column, const std::vector<Share>& roots);
  std::vector<Share> close(const std::vector<Share>& shares, const Rows& closure);
  void spend(std::size_t steps);

  const ParserArrays arrays_;
  std::vector<Column> columns_;  // an origin always comes before the columns that name it
  std::unordered_map<std::string, Index> column_ids_;
  IndexMap successors_;
  std::size_t allowance_ = -1, bytes_ = 0;

  std::map<Index, std::vector<Share>, std::greater<>> finished_;  // by origin
  std::vector<double> sums_;
  std::vector<bool> is_listed_;
};

}  // namespace kikitori
