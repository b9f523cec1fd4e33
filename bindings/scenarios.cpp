#include "arrays.hpp"

namespace essplan::bindings {

void bind_scenarios(py::module_) {}

}  // namespace essplan::bindings
