#include "arrays.hpp"

namespace essplan::bindings {

void bind_storage(py::module_) {}

}  // namespace essplan::bindings
