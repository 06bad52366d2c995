// Parses and formats the n-gram lines of an ARPA file, of which there can be tens of millions. Python handles the
// header and the section markers.
#pragma once

#include <deque>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "lm/language_model.h"

namespace kikitori {

struct ArpaSection {
  std::vector<TokenId> tokens;  // `order` of them for each entry
  std::vector<float> log_probabilities, backoffs;
  std::vector<Index> lines;
};

class ArpaParser {
 public:
  // Reads whole lines of entries of one order, the first of which is line `first_line` of its file.
  // A bad entry throws std::invalid_argument, and `line` then says where it is.
  void parse(std::string_view text, std::size_t order, Index first_line);

  ArpaSection section;
  std::deque<std::string> vocabulary;  // in the order of the unigrams
  Index line = 0;

 private:
  void parse_entry(std::size_t order);

  std::vector<std::string_view> fields_;
  std::unordered_map<std::string_view, TokenId> ids_;
};

// Formats the entries of one order, one to a line. `backoffs` is empty at the top order.
std::string format_arpa_entries(const std::vector<std::string>& vocabulary, View<TokenId> tokens,
                                View<float> log_probabilities, View<float> backoffs);

}  // namespace kikitori
