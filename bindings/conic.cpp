#include "arrays.hpp"

namespace essplan::bindings {

void bind_conic(py::module_) {}

}  // namespace essplan::bindings
