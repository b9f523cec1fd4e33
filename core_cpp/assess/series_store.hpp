#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace essplan::assess {

// Rows of numbers. Past a fixed size they go to a temporary file, so memory does not grow with rows times
// steps. Threads may use different places at once. Throws std::system_error if the file fails.
class SeriesStore {
 public:
  static constexpr std::size_t default_bytes_in_memory = std::size_t{64} << 20;

  SeriesStore(std::size_t rows, std::size_t length, std::size_t bytes_in_memory = default_bytes_in_memory);
  SeriesStore(const SeriesStore&) = delete;
  ~SeriesStore();

  std::size_t rows() const { return rows_; }
  std::size_t length() const { return length_; }

  void write(std::size_t row, std::size_t first, std::span<const float> values);
  std::vector<float> read(std::size_t row) const;

 private:
  std::size_t rows_, length_;
  std::vector<float> memory_;
  int file_ = -1;
};

}  // namespace essplan::assess
