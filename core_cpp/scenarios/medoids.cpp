#include "scenarios/medoids.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
#include <utility>

#include "scenarios/random.hpp"

namespace essplan {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

std::vector<int> random_points(std::size_t points, std::size_t count, std::uint64_t draw) {
  std::vector<int> order(points);
  std::iota(order.begin(), order.end(), 0);
  for (std::size_t i = 0; i < count; ++i) {
    std::swap(order[i], order[i + philox({}, {i, count, draw, 0})[0] % (points - i)]);
  }
  order.resize(count);
  return order;
}

}  // namespace

void Medoids::Neighbours::offer(std::size_t position, double distance) {
  if (distance < d1) {
    *this = {position, first, distance, d1};
  } else if (distance < d2) {
    second = position;
    d2 = distance;
  }
}

Medoids::Medoids(Table distances, std::span<const double> weights, const std::vector<int>& start)
    : distances_(distances),
      weights_(weights),
      medoid_(start),
      gain_(distances.rows),
      loss_(start.size(), gain_) {
  for (std::size_t point = 0; point < distances.rows; ++point) {
    near_.push_back(neighbours_of(point));
    add_term(point, 1.0);
    noise_ += 1e-11 * weights[point] * (distances.row(0)[point] + near_[point].d1);
  }
}

Medoids::Neighbours Medoids::neighbours_of(std::size_t point) const {
  Neighbours near{0, 0, infinity, infinity};
  for (std::size_t position = 0; position < size(); ++position) {
    near.offer(position, distances_.row(medoid_[position])[point]);
  }
  return near;
}

void Medoids::add_term(std::size_t point, double sign) {
  const Neighbours& near = near_[point];
  ESSPLAN_DISPATCH(add_swap_term)
  ({sign * weights_[point], near.d1, near.d2}, distances_.row(point), gain_.size(), gain_.data(),
   loss_[near.first].data());
}

void Medoids::place(std::size_t position, int point) {
  medoid_[position] = point;
  for (std::size_t other = 0; other < near_.size(); ++other) {
    const Neighbours old = near_[other];
    Neighbours near = old;
    if (old.first == position || old.second == position) {
      near = neighbours_of(other);
    } else {
      near.offer(position, distances_.row(point)[other]);
    }
    const bool moved = near.first != old.first || near.d1 != old.d1 || near.d2 != old.d2;
    if (moved) add_term(other, -1.0);
    near_[other] = near;
    if (moved) add_term(other, 1.0);
  }
}

bool Medoids::add_best() {
  std::size_t best = near_.size();
  for (std::size_t c = 0; c < near_.size(); ++c) {
    if (near_[c].d1 > 0.0 && (best == near_.size() || gain_[c] < gain_[best])) best = c;
  }
  if (best == near_.size() || cost() == 0.0) return false;
  medoid_.emplace_back();
  loss_.emplace_back(near_.size());
  place(size() - 1, static_cast<int>(best));
  return true;
}

std::vector<double> Medoids::least_losses() const {
  std::vector<double> least = loss_[0];
  for (const auto& loss : loss_) {
    for (std::size_t c = 0; c < least.size(); ++c) least[c] = std::min(least[c], loss[c]);
  }
  return least;
}

void Medoids::swap_to_local_optimum() {
  std::vector<double> least = least_losses();
  const std::size_t points = near_.size();
  for (std::size_t c = 0, idle = 0; idle < points; c = (c + 1) % points, ++idle) {
    if (!(gain_[c] + least[c] < -noise_)) continue;
    const auto leaving = std::ranges::min_element(loss_, {}, [c](const auto& loss) { return loss[c]; });
    place(leaving - loss_.begin(), static_cast<int>(c));
    least = least_losses();
    idle = 0;
  }
}

double Medoids::cost() const {
  double sum = 0.0;
  for (std::size_t point = 0; point < near_.size(); ++point) sum += weights_[point] * near_[point].d1;
  return sum;
}

Selection Medoids::selection() const {
  Selection chosen{medoid_, std::vector<double>(size())};
  for (std::size_t point = 0; point < near_.size(); ++point)
    chosen.probability[near_[point].first] += weights_[point];
  return chosen;
}

Medoids first_medoid(Table distances, std::span<const double> weights) {
  // A term with d1 = 0 and no second medoid is the weighted distance itself.
  std::vector<double> cost(distances.rows), unused(distances.rows);
  for (std::size_t point = 0; point < distances.rows; ++point) {
    ESSPLAN_DISPATCH(add_swap_term)
    ({weights[point], 0.0, infinity}, distances.row(point), cost.size(), unused.data(), cost.data());
  }
  return {distances, weights, {static_cast<int>(std::ranges::min_element(cost) - cost.begin())}};
}

Medoids best_of_restarts(Medoids medoids, Table distances, std::span<const double> weights, int starts) {
  for (int start = 0; start < starts; ++start) {
    Medoids other(distances, weights, random_points(distances.rows, medoids.size(), start));
    other.swap_to_local_optimum();
    if (other.cost() < medoids.cost() * (1.0 - 1e-12)) medoids = std::move(other);
  }
  return medoids;
}

}  // namespace essplan
