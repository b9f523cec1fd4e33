#pragma once

#include <cstddef>
#include <functional>

namespace essplan {

// Runs task(index, worker) for every index below count, on at most `workers` threads.
// Which worker takes which index varies, so a task's result must depend on its index alone.
// The first exception is rethrown once all threads have stopped.
void parallel_for(std::size_t count, int workers, const std::function<void(std::size_t, int)>& task);

}  // namespace essplan
