#include <pybind11/pybind11.h>

#include "support/isa.hpp"

namespace essplan::bindings {
const char* source_digest();  // written by source_digest.cmake
void bind_assess(pybind11::module_ module);
void bind_conic(pybind11::module_ module);
void bind_grid(pybind11::module_ module);
void bind_replay(pybind11::module_ module);
void bind_one_cost(pybind11::module_ module);
void bind_scenarios(pybind11::module_ module);
void bind_storage(pybind11::module_ module);
}  // namespace essplan::bindings

PYBIND11_MODULE(_core, module) {
  using namespace essplan::bindings;
  module.def("instruction_set", [] { return essplan::name_of(essplan::active_isa()); });
  module.def("source_digest", &source_digest);
  bind_assess(module.def_submodule("assess"));
  bind_conic(module.def_submodule("conic"));
  bind_grid(module.def_submodule("grid"));
  bind_replay(module.def_submodule("replay"));
  bind_one_cost(module.def_submodule("one_cost"));
  bind_scenarios(module.def_submodule("scenarios"));
  bind_storage(module.def_submodule("storage"));
}
