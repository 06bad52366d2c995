// Computes the probability of the next word, given a prefix of a sentence, under any context-free grammar.
//
// This is Earley's parser with Stolcke's forward and inner probabilities, on rules of one or two symbols. Chains of
// predictions and of one-symbol rules are summed beforehand, so recursion and cycles cost nothing here. A column of the
// chart holds only incomplete items. Equal columns get the same number, so that paths of the search can merge.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <unordered_map>
#include <vector>

#include "base/index_map.h"
#include "grammar/sparse_matrix.h"

namespace kikitori {

// A compiled grammar. The lowest symbols are the word classes (preterminals). The index after the last word stands for
// the end of the sentence, and so does the index after the last symbol.
struct ParserArrays {
  Index start;
  bool is_weighted;             // if not, all the words that may come next are equally likely
  SparseMatrix classes;         // for each word, its classes, with P(word | class)
  SparseMatrix members;         // the transpose of `classes`
  SparseMatrix left_corners;    // for each symbol, those that it can begin with, itself included
  SparseMatrix unit_ancestors;  // for each symbol, itself and those that derive it by one-symbol rules
  SparseMatrix rules;           // for each symbol, the parent and probability of each binary rule that it begins
  View<Index> second_symbols;   // the second symbol of each of those rules
  // Learned pairs, which only an unweighted grammar has: for each symbol, those that may follow it whatever the rules
  // say. The last row is for the start of a sentence. A phrase that begins so may grow into any of the `free` symbols.
  SparseMatrix pairs;
  View<Index> free;
};

class PrefixParser {
 public:
  static constexpr Index kStart = 1;  // the column before the first word

  explicit PrefixParser(const ParserArrays& arrays);

  Index end_word() const { return arrays_.classes.size(); }
  // Returns P(word | the prefix that led to `column`), as a linear probability.
  double probability(Index column, Index word) const;
  // Returns the column after `word`, or kNone if the word cannot come next.
  // Throws std::length_error when the budget of steps runs out.
  Index advance(Index column, Index word);
  // Appends each word that may come next, once.
  void append_next_words(Index column, std::vector<Index>& words);

  void set_step_budget(std::size_t steps) { step_budget_ = steps; }
  std::size_t bytes() const { return bytes_; }

 private:
  static constexpr Index kFree = 0;  // the column that predicts the `free` symbols, and the origin of pairs' items

  // A rule of `parent` that began in the column `origin`, and waits for its last symbol.
  struct Item {
    Index next_symbol, parent, origin;
    double inner;  // the inner probability, divided by those of its words so that it does not underflow
  };
  struct WeightedSymbol {
    Index symbol;
    double value;
  };
  struct Column {
    std::vector<Item> items;                // sorted
    std::vector<WeightedSymbol> predicted;  // the expected number of times that each symbol begins here; sorted
    double end = 0;                         // the probability that the sentence ends here
    Index next_word_count = 0;              // only in an unweighted grammar

    double expected_count(Index symbol) const;
  };

  Index scan(Index column, Index word);
  void complete(Index origin, WeightedSymbol completed, Column& next);
  void add_pairs(Index symbol, Column& next);
  Index intern(Column column);
  Index add(Column column, const std::vector<WeightedSymbol>& roots);
  std::vector<WeightedSymbol> apply_closure(const std::vector<WeightedSymbol>& symbols, const SparseMatrix& closure);
  void spend_steps(std::size_t steps);

  const ParserArrays arrays_;
  std::vector<Column> columns_;  // an origin always comes before the columns that name it
  std::unordered_map<std::string, Index> column_ids_;
  IndexMap successors_;
  std::size_t step_budget_ = -1, bytes_ = 0;

  std::map<Index, std::vector<WeightedSymbol>, std::greater<>> completed_;  // by origin
  std::vector<double> sums_;
  std::vector<bool> is_listed_;
};

}  // namespace kikitori
