#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include <string>

#include "grammar/grammar_model.h"
#include "python/bindings.h"

namespace kikitori {
namespace {

SparseMatrix sparse_matrix(HeldArrays& held, const std::string& name) {
  const SparseMatrix matrix{held.view<Index>((name + " first").c_str()), held.view<Index>((name + " columns").c_str()),
                            held.view<double>((name + " values").c_str())};
  require(matrix.first.size && matrix.first[matrix.size()] == matrix.columns.size &&
              matrix.columns.size == matrix.values.size,
          "the arrays of a sparse matrix disagree");
  return matrix;
}

struct HeldParts {
  HeldArrays grammar_arrays, bigram_arrays, language_arrays;
};

ParserArrays parser_arrays(HeldArrays& held) {
  return {held.view<Index>("start")[0],        held.view<Index>("is weighted")[0] != 0,
          sparse_matrix(held, "classes"),      sparse_matrix(held, "members"),
          sparse_matrix(held, "left corners"), sparse_matrix(held, "unit ancestors"),
          sparse_matrix(held, "rules"),        held.view<Index>("seconds"),
          sparse_matrix(held, "pairs"),        held.view<Index>("free")};
}

BigramArrays bigram_arrays_of(HeldArrays& held) {
  return {sparse_matrix(held, "words"), sparse_matrix(held, "classes"), sparse_matrix(held, "classes of word"),
          held.view<double>("leftovers"), held.view<double>("unigrams")};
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
  for (const Continuation& continuation : listed) {
    tokens.push_back(continuation.token);
    log_probabilities.push_back(continuation.bound);
  }
  return std::pair(to_numpy(std::move(tokens)), to_numpy(std::move(log_probabilities)));
}

}  // namespace

void bind_grammar(nb::module_& module) {
  nb::class_<HeldGrammar, LanguageModel>(module, "GrammarModel")
      .def(nb::init<nb::handle, nb::handle, double, nb::handle>(), "grammar"_a, "bigram"_a.none(), "weight"_a,
           "language"_a.none())
      .def("continuations", continuations_of)
      .def("allow", [](HeldGrammar& model, std::size_t steps) { model.set_step_budget(steps); })
      .def("bytes", [](const HeldGrammar& model) { return model.bytes(); });
}

}  // namespace kikitori
