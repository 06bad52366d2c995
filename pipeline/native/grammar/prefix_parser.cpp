#include "grammar/prefix_parser.h"

#include <cmath>
#include <stdexcept>
#include <tuple>
#include <utility>

namespace kikitori {
namespace {

constexpr std::size_t kBytesPerMapEntry = 48, kSortStepsPerItem = 16;

// Quantises a probability for a column's key, so that rounding errors do not keep equal columns apart.
std::int64_t rounded(double value) { return value > 0 ? std::llround(std::log(value) * 1e7) : INT64_MIN; }

template <typename T>
void append(std::string& key, T value) {
  key.append(reinterpret_cast<const char*>(&value), sizeof value);
}

}  // namespace

PrefixParser::PrefixParser(const ParserArrays& arrays)
    : arrays_(arrays), sums_(arrays.left_corners.size()), is_listed_(arrays.classes.size()) {
  std::vector<WeightedSymbol> free;
  for (const Index symbol : arrays_.free) free.push_back({symbol, 1});
  add({}, free);
  Column first;
  add_pairs(sums_.size(), first);
  add(std::move(first), {{arrays_.start, 1}});
}

double PrefixParser::Column::expected_count(Index symbol) const {
  const auto found =
      std::lower_bound(predicted.begin(), predicted.end(), symbol,
                       [](const WeightedSymbol& weighted, Index sought) { return weighted.symbol < sought; });
  return found != predicted.end() && found->symbol == symbol ? found->value : 0;
}

double PrefixParser::probability(Index column_index, Index word) const {
  const Column& column = columns_.at(column_index);
  double sum = word == end_word() ? column.end : 0;
  if (word < end_word())
    arrays_.classes.for_each_in_row(word,
                                    [&](Index word_class, double p) { sum += column.expected_count(word_class) * p; });
  return arrays_.is_weighted || sum == 0 ? sum : 1.0 / column.next_word_count;
}

void PrefixParser::append_next_words(Index column, std::vector<Index>& words) {
  const std::size_t first = words.size();
  for (const WeightedSymbol& weighted : columns_.at(column).predicted) {
    if (weighted.symbol >= arrays_.members.size()) break;
    arrays_.members.for_each_in_row(weighted.symbol, [&](Index word, double) {
      if (!is_listed_[word]) words.push_back(word);
      is_listed_[word] = true;
    });
  }
  for (std::size_t i = first; i < words.size(); ++i) is_listed_[words[i]] = false;
  if (columns_[column].end > 0) words.push_back(end_word());
}

Index PrefixParser::advance(Index column, Index word) {
  if (word >= end_word() || probability(column, word) == 0) return kNone;
  // Words whose only class is the same lead to the same column, so they share one entry of the cache.
  const SparseMatrix& classes = arrays_.classes;
  const bool has_one_class = classes.first[word + 1] == classes.first[word] + 1;
  const auto key = pair_key(column, has_one_class ? end_word() + classes.columns[classes.first[word]] : word);
  if (const Index known = successors_[key]; known != kNone) return known;
  const Index next = scan(column, word);
  bytes_ += kBytesPerMapEntry;
  return successors_[key] = next;
}

Index PrefixParser::scan(Index column, Index word) {
  const double total = probability(column, word);
  completed_.clear();
  arrays_.classes.for_each_in_row(
      word, [&](Index word_class, double p) { completed_[column].push_back({word_class, p / total}); });
  Column next;
  // Complete the shorter phrases first, since the longer ones are made of them.
  while (!completed_.empty()) {
    const auto node = completed_.extract(completed_.begin());
    for (const WeightedSymbol& completed : apply_closure(node.mapped(), arrays_.unit_ancestors))
      if (columns_[node.key()].expected_count(completed.symbol) > 0) complete(node.key(), completed, next);
  }
  return intern(std::move(next));
}

void PrefixParser::complete(Index origin, WeightedSymbol completed, Column& next) {
  const Column& column = columns_[origin];
  const SparseMatrix& rules = arrays_.rules;
  spend_steps(rules.first[completed.symbol + 1] - rules.first[completed.symbol]);
  for (Index r = rules.first[completed.symbol]; r < rules.first[completed.symbol + 1]; ++r)
    if (column.expected_count(rules.columns[r]) > 0)
      next.items.push_back({arrays_.second_symbols[r], rules.columns[r], origin, rules.values[r] * completed.value});

  auto item = std::lower_bound(column.items.begin(), column.items.end(), completed.symbol,
                               [](const Item& candidate, Index symbol) { return candidate.next_symbol < symbol; });
  for (; item != column.items.end() && item->next_symbol == completed.symbol; ++item) {
    spend_steps(1);
    completed_[item->origin].push_back({item->parent, item->inner * completed.value});
  }
  if (completed.symbol == arrays_.start && origin <= kStart) next.end += completed.value;
  add_pairs(completed.symbol, next);
}

void PrefixParser::add_pairs(Index symbol, Column& next) {
  arrays_.pairs.for_each_in_row(symbol, [&](Index second, double) {
    if (second == sums_.size())
      next.end = 1;
    else
      next.items.push_back({second, second, kFree, 1});
  });
}

// Returns the number of the column that equals this one, adding it to the chart if there is none.
Index PrefixParser::intern(Column column) {
  spend_steps(kSortStepsPerItem * column.items.size());
  const auto identity = [](const Item& item) { return std::tie(item.next_symbol, item.parent, item.origin); };
  std::sort(column.items.begin(), column.items.end(), [&](auto& a, auto& b) { return identity(a) < identity(b); });
  std::vector<Item> merged;
  for (const Item& item : column.items)
    if (!merged.empty() && identity(merged.back()) == identity(item))
      merged.back().inner += item.inner;
    else
      merged.push_back(item);
  column.items = std::move(merged);

  if (!arrays_.is_weighted) column.end = column.end > 0;
  std::string key;
  append(key, rounded(column.end));
  for (Item& item : column.items) {
    if (!arrays_.is_weighted) item.inner = 1;
    for (const Index part : {item.next_symbol, item.parent, item.origin}) append(key, part);
    append(key, rounded(item.inner));
  }
  if (const auto known = column_ids_.find(key); known != column_ids_.end()) return known->second;
  bytes_ += key.size() + kBytesPerMapEntry;
  const Index id = add(std::move(column), {});
  return column_ids_[std::move(key)] = id;
}

// Adds a column to the chart, after Earley's prediction step from its items and from `roots`. Returns its number.
Index PrefixParser::add(Column column, const std::vector<WeightedSymbol>& roots) {
  std::sort(column.items.begin(), column.items.end(), [](auto& a, auto& b) { return a.next_symbol < b.next_symbol; });
  std::vector<WeightedSymbol> awaited = roots;
  for (const Item& item : column.items)
    awaited.push_back(
        {item.next_symbol, arrays_.is_weighted ? columns_[item.origin].expected_count(item.parent) * item.inner : 1});
  column.predicted = apply_closure(awaited, arrays_.left_corners);
  bytes_ += sizeof column + column.items.size() * sizeof(Item) + column.predicted.size() * sizeof(WeightedSymbol);
  columns_.push_back(std::move(column));
  if (!arrays_.is_weighted) {
    std::vector<Index> words;
    append_next_words(columns_.size() - 1, words);
    columns_.back().next_word_count = words.size();
  }
  return columns_.size() - 1;
}

// Multiplies the sparse vector `symbols` by the matrix `closure`. The result is sorted by symbol.
std::vector<PrefixParser::WeightedSymbol> PrefixParser::apply_closure(const std::vector<WeightedSymbol>& symbols,
                                                                      const SparseMatrix& closure) {
  std::vector<WeightedSymbol> result;
  const auto add_to = [&](Index symbol, double value) {
    if (sums_[symbol] == 0 && value > 0) result.push_back({symbol, 0});
    sums_[symbol] += value;
  };
  const auto take = [&] {
    for (WeightedSymbol& weighted : result) weighted.value = std::exchange(sums_[weighted.symbol], 0);
    return std::exchange(result, {});
  };
  for (const WeightedSymbol& weighted : symbols) add_to(weighted.symbol, weighted.value);
  const std::vector<WeightedSymbol> distinct = take();
  for (const WeightedSymbol& weighted : distinct)
    spend_steps(closure.first[weighted.symbol + 1] - closure.first[weighted.symbol]);
  for (const WeightedSymbol& weighted : distinct)
    closure.for_each_in_row(weighted.symbol,
                            [&](Index to, double p) { add_to(to, arrays_.is_weighted ? weighted.value * p : 1); });
  std::sort(result.begin(), result.end(),
            [](const WeightedSymbol& a, const WeightedSymbol& b) { return a.symbol < b.symbol; });
  return take();
}

void PrefixParser::spend_steps(std::size_t steps) {
  if (steps > step_budget_) throw std::length_error("the parser's allowance of steps has run out");
  step_budget_ -= steps;
}

}  // namespace kikitori
