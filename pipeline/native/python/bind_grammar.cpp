#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include <string>

#include "grammar/grammar_model.h"
#include "python/bindings.h"

namespace kikitori {
namespace {

Rows rows(HeldArrays& held, const std::string& name) {
  const Rows own{held.view<Index>((name + " first").c_str()), held.view<Index>((name + " columns").c_str()),
                 held.view<double>((name + " values").c_str())};
  require(own.first.size && own.first[own.size()] == own.columns.size && own.columns.size == own.values.size,
          "the arrays of a sparse matrix disagree");
  return own;
}

struct HeldParts {
  HeldArrays grammar_arrays, bigram_arrays, language_arrays;
};

ParserArrays parser_arrays(HeldArrays& held) {
  return {held.view<Index>("start")[0], held.view<Index>("is weighted")[0] != 0,
          rows(held, "classes"),        rows(held, "members"),
          rows(held, "left corners"),   rows(held, "unit ancestors"),
          rows(held, "rules"),          held.view<Index>("seconds"),
          rows(held, "pairs"),          held.view<Index>("free")};
}

BigramArrays bigram_arrays_of(HeldArrays& held) {
  return {rows(held, "words"), rows(held, "classes"), rows(held, "classes of word"), held.view<double>("leftovers"),
          held.view<double>("unigrams")};
}

// The arrays are a base class so that they exist before the model does.
class HeldGrammar final : private HeldParts, public GrammarModel {
 public:
  HeldGrammar(nb::handle grammar, nb::handle bigram, double weight, nb::handle language)
      : HeldParts{HeldArrays(grammar), HeldArrays(bigram), HeldArrays(language)},
        GrammarModel(parser_arrays(grammar_arrays),
                     bigram.is_none() ? std::nullopt : std::optional(bigram_arrays_of(bigram_arrays)), weight,
                     language.is_none() ? std::nullopt : std::optional(parser_arrays(language_arrays))) {}
};

auto continuations_of(const HeldGrammar& model, State state) {
  std::vector<Continuation> listed;
  model.look_ahead(state, listed);
  std::vector<TokenId> tokens;
  std::vector<float> log_probabilities;
  for (const Continuation& own : listed) {
    tokens.push_back(own.token);
    log_probabilities.push_back(own.bound);
  }
  return std::pair(to_numpy(std::move(tokens)), to_numpy(std::move(log_probabilities)));
}

}  // namespace

void bind_grammar(nb::module_& module) {
  nb::class_<HeldGrammar, LanguageModel>(module, "GrammarModel")
      .def(nb::init<nb::handle, nb::handle, double, nb::handle>(), "grammar"_a, "bigram"_a.none(), "weight"_a,
           "language"_a.none())
      .def("continuations", continuations_of)
      .def("allow", [](HeldGrammar& model, std::size_t steps) { model.allow(steps); })
      .def("bytes", [](const HeldGrammar& model) { return model.bytes(); });
}

}  // namespace kikitori
