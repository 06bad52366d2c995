#include <algorithm>

#include "lm/exchange.h"
#include "lm/interpolation.h"
#include "lm/open_class.h"
#include "python/bindings.h"

namespace kikitori {
namespace {

bool all_below(View<Index> values, std::size_t limit) {
  return std::all_of(values.begin(), values.end(), [limit](Index value) { return value < limit; });
}

// The arrays are base classes so that they exist before the models do.
class HeldClassNgram final : private HeldArrays, public ClassNgram {
 public:
  HeldClassNgram(const Ngram& classes, nb::handle arrays, TokenId first_back, TokenId sentence_start)
      : HeldArrays(arrays), ClassNgram(classes, view<ClassMember>("members"), first_back, sentence_start) {}
};

class HeldInterpolation final : private HeldArrays, public Interpolation {
 public:
  HeldInterpolation(const HeldClassNgram& classes, const Ngram& words, nb::handle arrays, float class_weight)
      : HeldArrays(arrays),
        Interpolation(classes, words, {view<Index>("first_word"), view<TokenId>("words")}, class_weight) {}
};

Neighbours neighbours(HeldArrays& held, std::size_t node_count) {
  const Neighbours rows{held.view<Index>("first"), held.view<Index>("nodes"), held.view<Index>("counts")};
  require(rows.first.size == node_count + 1 && all_below(rows.nodes, node_count), "the counts do not fit the nodes");
  return rows;
}

class HeldExchange {
 public:
  HeldExchange(nb::handle following, nb::handle preceding, Array<Index> classes, Index class_count)
      : following_(following),
        preceding_(preceding),
        exchange(neighbours(following_, classes.size()), neighbours(preceding_, classes.size()),
                 {classes.data(), classes.data() + classes.size()}, class_count) {}

 private:
  HeldArrays following_, preceding_;

 public:
  Exchange exchange;
};

// Returns the log probability of each row's last token, given `state` and then the row's other tokens.
auto score_rows(const LanguageModel& model, nb::ndarray<const TokenId, nb::ndim<2>, nb::c_contig> rows, State state) {
  std::vector<float> scores(rows.shape(0));
  {
    nb::gil_scoped_release release;
    for (std::size_t row = 0; row < scores.size(); ++row) {
      Scored scored{0, state};
      for (std::size_t i = 0; i < rows.shape(1); ++i) scored = model.score(scored.next, rows(row, i), {});
      scores[row] = scored.log_probability;
    }
  }
  return to_numpy(std::move(scores));
}

}  // namespace

void bind_classes(nb::module_& module) {
  nb::class_<HeldClassNgram, LanguageModel>(module, "ClassNgram")
      .def(nb::init<const Ngram&, nb::handle, TokenId, TokenId>(), "classes"_a, "arrays"_a, "first_back"_a,
           "sentence_start"_a, nb::keep_alive<1, 2>())
      .def("empty_history", [](const HeldClassNgram& model) { return model.empty_history(); });
  nb::class_<HeldInterpolation, LanguageModel>(module, "Interpolation")
      .def(nb::init<const HeldClassNgram&, const Ngram&, nb::handle, float>(), "classes"_a, "words"_a, "arrays"_a,
           "class_weight"_a, nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>())
      .def("empty_history", [](const HeldInterpolation& model) { return model.empty_history(); });
  nb::class_<OpenClass, LanguageModel>(module, "OpenClass")
      .def(
          "__init__",
          [](OpenClass* self, const LanguageModel& base, Array<float> shares, State after) {
            new (self) OpenClass(base, {shares.data(), shares.size()}, after);
          },
          nb::keep_alive<1, 2>());
  module.def("shortest_history", shortest_history);
  module.def("score_rows", score_rows);
  nb::class_<HeldExchange>(module, "Exchange")
      .def(nb::init<nb::handle, nb::handle, Array<Index>, Index>())
      .def("improve",
           [](HeldExchange& held, Array<Index> nodes, Index first, Index end) {
             nb::gil_scoped_release release;
             return held.exchange.improve({nodes.data(), nodes.size()}, {first, end});
           })
      .def("classes", [](const HeldExchange& held) { return to_numpy(held.exchange.classes()); });
}

}  // namespace kikitori
