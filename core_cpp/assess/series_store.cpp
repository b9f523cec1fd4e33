#include "assess/series_store.hpp"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <stdexcept>
#include <string>
#include <system_error>

namespace essplan::assess {
namespace {

[[noreturn]] void fail() { throw std::system_error(errno ? errno : EIO, std::generic_category()); }

// A call may move fewer bytes than it is asked to.
template <class Byte, class Move>
void move_all(Move move, int file, Byte* bytes, std::size_t count, std::size_t offset) {
  while (count > 0) {
    errno = 0;
    const auto moved = move(file, bytes, count, static_cast<off_t>(offset));
    if (moved <= 0 && errno != EINTR) fail();
    if (moved > 0) bytes += moved, offset += moved, count -= moved;
  }
}

}  // namespace

SeriesStore::SeriesStore(std::size_t rows, std::size_t length, std::size_t bytes_in_memory)
    : rows_(rows), length_(length) {
  if (rows * length * sizeof(float) <= bytes_in_memory) {
    memory_.resize(rows * length);
    return;
  }
  const char* folder = std::getenv("TMPDIR");
  std::string path = std::string(folder && *folder ? folder : "/tmp") + "/essplan-XXXXXX";
  if ((file_ = mkstemp(path.data())) < 0) fail();
  unlink(path.c_str());  // It goes with the process, however that ends.
}

SeriesStore::~SeriesStore() {
  if (file_ >= 0) close(file_);
}

void SeriesStore::write(std::size_t row, std::size_t first, std::span<const float> values) {
  const std::size_t place = row * length_ + first;
  if (file_ < 0) {
    std::ranges::copy(values, memory_.data() + place);
    return;
  }
  const auto* bytes = reinterpret_cast<const char*>(values.data());
  move_all(pwrite, file_, bytes, values.size_bytes(), place * sizeof(float));
}

std::vector<float> SeriesStore::read(std::size_t row) const {
  if (row >= rows_) throw std::out_of_range("row " + std::to_string(row) + " is past the end");
  if (file_ < 0) return {memory_.data() + row * length_, memory_.data() + (row + 1) * length_};
  std::vector<float> values(length_);
  const std::size_t bytes = length_ * sizeof(float);
  move_all(pread, file_, reinterpret_cast<char*>(values.data()), bytes, row * bytes);
  return values;
}

}  // namespace essplan::assess
