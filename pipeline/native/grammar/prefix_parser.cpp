#include "grammar/prefix_parser.h"

#include <cmath>
#include <stdexcept>
#include <tuple>
#include <utility>

namespace kikitori {
namespace {

constexpr std::size_t kPerMapEntry = 48, kStepsToSortAnItem = 16;

// Values that differ only by rounding should not keep two columns apart.
std::int64_t rounded(double value) { return value > 0 ? std::llround(std::log(value) * 1e7) : INT64_MIN; }

template <typename T>
void append(std::string& key, T value) {
  key.append(reinterpret_cast<const char*>(&value), sizeof value);
}

}  // namespace

PrefixParser::PrefixParser(const ParserArrays& arrays)
    : arrays_(arrays), sums_(arrays.left_corners.size()), is_listed_(arrays.classes.size()) {
  std::vector<Share> free;
  for (const Index symbol : arrays_.free) free.push_back({symbol, 1});
  add({}, free);
  Column first;
  add_pairs(sums_.size(), first);
  add(std::move(first), {{arrays_.start, 1}});
}

double PrefixParser::Column::expects(Index symbol) const {
  const auto found = std::lower_bound(predicted.begin(), predicted.end(), symbol,
                                      [](const Share& share, Index wanted) { return share.symbol < wanted; });
  return found != predicted.end() && found->symbol == symbol ? found->value : 0;
}

double PrefixParser::probability(Index column_index, Index word) const {
  const Column& column = columns_.at(column_index);
  double sum = word == end_word() ? column.end : 0;
  if (word < end_word()) arrays_.classes.each(word, [&](Index own, double p) { sum += column.expects(own) * p; });
  return arrays_.is_weighted || sum == 0 ? sum : 1.0 / column.choices;
}

void PrefixParser::list(Index column, std::vector<Index>& words) {
  const std::size_t first = words.size();
  for (const Share& share : columns_.at(column).predicted) {
    if (share.symbol >= arrays_.members.size()) break;
    arrays_.members.each(share.symbol, [&](Index word, double) {
      if (!is_listed_[word]) words.push_back(word);
      is_listed_[word] = true;
    });
  }
  for (std::size_t i = first; i < words.size(); ++i) is_listed_[words[i]] = false;
  if (columns_[column].end > 0) words.push_back(end_word());
}

Index PrefixParser::advance(Index column, Index word) {
  if (word >= end_word() || probability(column, word) == 0) return kNone;
  // Words that have only one class all lead to the same column.
  const Rows& classes = arrays_.classes;
  const bool has_one = classes.first[word + 1] == classes.first[word] + 1;
  const auto key = pair_key(column, has_one ? end_word() + classes.columns[classes.first[word]] : word);
  if (const Index known = successors_[key]; known != kNone) return known;
  const Index next = scan(column, word);
  bytes_ += kPerMapEntry;
  return successors_[key] = next;
}

Index PrefixParser::scan(Index column, Index word) {
  const double total = probability(column, word);
  finished_.clear();
  arrays_.classes.each(word, [&](Index own, double p) { finished_[column].push_back({own, p / total}); });
  Column next;
  // Shorter phrases first, since the longer ones are made of them.
  while (!finished_.empty()) {
    const auto node = finished_.extract(finished_.begin());
    for (const Share& done : close(node.mapped(), arrays_.unit_ancestors))
      if (columns_[node.key()].expects(done.symbol) > 0) complete(node.key(), done, next);
  }
  return intern(std::move(next));
}

void PrefixParser::complete(Index origin, Share done, Column& next) {
  const Column& column = columns_[origin];
  const Rows& rules = arrays_.rules;
  spend(rules.first[done.symbol + 1] - rules.first[done.symbol]);
  for (Index r = rules.first[done.symbol]; r < rules.first[done.symbol + 1]; ++r)
    if (column.expects(rules.columns[r]) > 0)
      next.items.push_back({arrays_.seconds[r], rules.columns[r], origin, rules.values[r] * done.value});

  auto item = std::lower_bound(column.items.begin(), column.items.end(), done.symbol,
                               [](const Item& own, Index symbol) { return own.wanted < symbol; });
  for (; item != column.items.end() && item->wanted == done.symbol; ++item) {
    spend(1);
    finished_[item->origin].push_back({item->parent, item->inner * done.value});
  }
  if (done.symbol == arrays_.start && origin <= kStart) next.end += done.value;
  add_pairs(done.symbol, next);
}

void PrefixParser::add_pairs(Index symbol, Column& next) {
  arrays_.pairs.each(symbol, [&](Index second, double) {
    if (second == sums_.size())
      next.end = 1;
    else
      next.items.push_back({second, second, kFree, 1});
  });
}

Index PrefixParser::intern(Column column) {
  spend(kStepsToSortAnItem * column.items.size());
  const auto identity = [](const Item& item) { return std::tie(item.wanted, item.parent, item.origin); };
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
    for (const Index part : {item.wanted, item.parent, item.origin}) append(key, part);
    append(key, rounded(item.inner));
  }
  if (const auto known = column_ids_.find(key); known != column_ids_.end()) return known->second;
  bytes_ += key.size() + kPerMapEntry;
  const Index id = add(std::move(column), {});
  return column_ids_[std::move(key)] = id;
}

Index PrefixParser::add(Column column, const std::vector<Share>& roots) {
  std::sort(column.items.begin(), column.items.end(), [](auto& a, auto& b) { return a.wanted < b.wanted; });
  std::vector<Share> wanted = roots;
  for (const Item& item : column.items)
    wanted.push_back({item.wanted, arrays_.is_weighted ? columns_[item.origin].expects(item.parent) * item.inner : 1});
  column.predicted = close(wanted, arrays_.left_corners);
  bytes_ += sizeof column + column.items.size() * sizeof(Item) + column.predicted.size() * sizeof(Share);
  columns_.push_back(std::move(column));
  if (!arrays_.is_weighted) {
    std::vector<Index> words;
    list(columns_.size() - 1, words);
    columns_.back().choices = words.size();
  }
  return columns_.size() - 1;
}

// The product of a vector and a matrix, both sparse.
std::vector<PrefixParser::Share> PrefixParser::close(const std::vector<Share>& shares, const Rows& closure) {
  std::vector<Share> result;
  const auto add_to = [&](Index symbol, double value) {
    if (sums_[symbol] == 0 && value > 0) result.push_back({symbol, 0});
    sums_[symbol] += value;
  };
  const auto take = [&] {
    for (Share& share : result) share.value = std::exchange(sums_[share.symbol], 0);
    return std::exchange(result, {});
  };
  for (const Share& share : shares) add_to(share.symbol, share.value);
  const std::vector<Share> distinct = take();
  for (const Share& share : distinct) spend(closure.first[share.symbol + 1] - closure.first[share.symbol]);
  for (const Share& share : distinct)
    closure.each(share.symbol, [&](Index to, double p) { add_to(to, arrays_.is_weighted ? share.value * p : 1); });
  std::sort(result.begin(), result.end(), [](const Share& a, const Share& b) { return a.symbol < b.symbol; });
  return take();
}

void PrefixParser::spend(std::size_t steps) {
  if (steps > allowance_) throw std::length_error("the parser's allowance of steps has run out");
  allowance_ -= steps;
}

}  // namespace kikitori
