#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include "names/similar_names.h"
#include "names/subsequences.h"
#include "python/bindings.h"

namespace kikitori {
namespace {

std::u32string code_points(const nb::str& text) {
  std::u32string letters(static_cast<std::size_t>(PyUnicode_GetLength(text.ptr())), 0);
  for (std::size_t i = 0; i < letters.size(); ++i) {
    letters[i] = PyUnicode_ReadChar(text.ptr(), static_cast<Py_ssize_t>(i));
  }
  return letters;
}

auto subsequences(const std::vector<Index>& letters, nb::handle python_scores, std::size_t max_count,
                  double min_probability) {
  const auto part = [python_scores](const char* name) {
    return nb::cast<std::vector<double>>(python_scores.attr(name));
  };
  const DropScores scores{part("keep"), part("stop"), part("resume"), part("length")};
  const std::size_t count = letters.size();
  require(count && scores.keep.size() >= count && scores.stop.size() >= count && scores.resume.size() >= count &&
              !scores.length.empty(),
          "the scores do not fit the words");
  return likeliest_subsequences(letters, scores, max_count, min_probability);
}

}  // namespace

void bind_names(nb::module_& module) {
  nb::class_<SimilarNames>(module, "SimilarNames")
      .def(nb::init<>())
      .def("add", [](SimilarNames& self, Index name, const nb::str& reading) { self.add(name, code_points(reading)); })
      .def("has_other_than", [](const SimilarNames& self, Index name, const nb::str& reading) {
        return self.has_other_than(name, code_points(reading));
      });
  module.def("likeliest_subsequences", subsequences);
}

}  // namespace kikitori
