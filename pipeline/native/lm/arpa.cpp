#include "lm/arpa.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <stdexcept>

namespace kikitori {
namespace {

constexpr float kLogOfZero = -99;

bool is_space(char c) { return c == ' ' || c == '\t'; }

void split(std::string_view line, std::vector<std::string_view>& fields) {
  fields.clear();
  for (std::size_t start = 0; start < line.size();) {
    std::size_t end = start;
    while (end < line.size() && !is_space(line[end])) ++end;
    if (end > start) fields.push_back(line.substr(start, end - start));
    start = end + 1;
  }
}

float parse_log(std::string_view field) {
  const std::string text(field);
  char* end = nullptr;
  const float value = std::strtof(text.c_str(), &end);
  if (end != text.c_str() + text.size() || !(value < 1e4f))
    throw std::invalid_argument("\"" + text + "\" stands where a log probability should");
  return std::max(value, kLogOfZero);
}

// Appends a value with six decimals. This is several times as fast as printf, and ignores the locale.
void append_log(std::string& text, float value) {
  const long long millionths = std::llround(std::fabs(double{value}) * 1e6);
  if (value < 0 && millionths) text += '-';
  text += std::to_string(millionths / 1000000);
  if (millionths % 1000000) {
    text += std::to_string(1000000 + millionths % 1000000);
    text[text.size() - 7] = '.';
  }
}

}  // namespace

void ArpaParser::parse(std::string_view text, std::size_t order, Index first_line) {
  line = first_line;
  for (std::size_t start = 0; start < text.size(); ++line) {
    const std::size_t end = std::min(text.find('\n', start), text.size());
    split(text.substr(start, end - start), fields_);
    if (!fields_.empty()) parse_entry(order);
    start = end + 1;
  }
}

void ArpaParser::parse_entry(std::size_t order) {
  if (fields_.size() != order + 1 && fields_.size() != order + 2)
    throw std::invalid_argument("the entry does not hold a probability and " + std::to_string(order) + " word(s)");
  const float log_probability = parse_log(fields_[0]);
  if (log_probability > 1e-3f) throw std::invalid_argument("the log probability is above 0");
  if (order == 1 && !ids_.emplace(vocabulary.emplace_back(fields_[1]), ids_.size()).second)
    throw std::invalid_argument("the word \"" + vocabulary.back() + "\" is listed twice");
  for (std::size_t i = 1; i <= order; ++i) {
    const auto found = ids_.find(fields_[i]);
    if (found == ids_.end())
      throw std::invalid_argument("the word \"" + std::string(fields_[i]) + "\" is not among the 1-grams");
    section.tokens.push_back(found->second);
  }
  section.log_probabilities.push_back(log_probability);
  section.backoffs.push_back(fields_.size() == order + 2 ? parse_log(fields_.back()) : 0);
  section.lines.push_back(line);
}

std::string format_arpa_entries(const std::vector<std::string>& vocabulary, View<TokenId> tokens,
                                View<float> log_probabilities, View<float> backoffs) {
  std::string text;
  for (std::size_t entry = 0; entry < log_probabilities.size; ++entry) {
    const std::size_t order = tokens.size / log_probabilities.size;
    append_log(text, log_probabilities[entry]);
    for (std::size_t i = 0; i < order; ++i) (text += i ? ' ' : '\t') += vocabulary.at(tokens[entry * order + i]);
    if (backoffs.size) append_log(text += '\t', backoffs[entry]);
    text += '\n';
  }
  return text;
}

}  // namespace kikitori
