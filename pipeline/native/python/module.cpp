#include "python/bindings.h"

NB_MODULE(_native, module) {
  // Models live until the interpreter exits, which is no leak.
  nanobind::set_leak_warnings(false);
  kikitori::bind_acoustic(module);
  kikitori::bind_lm(module);
  kikitori::bind_classes(module);
  kikitori::bind_grammar(module);
  kikitori::bind_names(module);
  kikitori::bind_neural(module);
  kikitori::bind_search(module);
}
