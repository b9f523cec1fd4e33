#include "arrays.hpp"

namespace essplan::bindings {

void bind_grid(py::module_) {}

}  // namespace essplan::bindings
