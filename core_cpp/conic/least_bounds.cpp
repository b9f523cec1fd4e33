#include "conic/least_bounds.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "conic/shunts.hpp"

namespace essplan::conic {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr int max_rounds = 200;
using Flow = std::array<double, 2>;

double squared_size(const Flow& lower, const Flow& upper) {
  return std::max(lower[0] * lower[0], upper[0] * upper[0]) +
         std::max(lower[1] * lower[1], upper[1] * upper[1]);
}

struct Sweeps {
  const Network& net;
  const std::array<Side, 2>& sides;
  std::array<const double*, 2> s;
  const double* v;
  double *v_bar, *f_bar, *loading;
  std::vector<Flow> hat{};

  bool settle_lower_flows() {
    std::copy_n(v, net.size(), v_bar);
    for (int round = 0; round < max_rounds; ++round) {
      hat.assign(net.size(), {});
      for (int l = net.size() - 1; l > 0; --l) {
        for (int k : {0, 1}) {
          hat[l][k] += s[k][l] + sides[k].node[l].least(v[l], v_bar[l]);
          hat[net.parent[l]][k] += hat[l][k];
        }
      }
      double change = 0.0;
      for (int l = 1; l < net.size(); ++l) {
        const double next = v_bar[net.parent[l]] - 2.0 * (net.r[l] * hat[l][0] + net.x[l] * hat[l][1]);
        change += std::abs(next - v_bar[l]);
        v_bar[l] = next;
      }
      if (change < 1e-13 * net.size()) return true;
    }
    return false;
  }

  Flow at_top(int l, const Flow& bottom, double f) const {
    return {bottom[0] + net.r[l] * f, bottom[1] + net.x[l] * f};
  }

  double least_current(int l, const Flow& bottom) const {
    double f = squared_size(hat[l], bottom) / v[l];
    for (int round = 0; round < max_rounds && std::isfinite(f); ++round) {
      const double next = squared_size(hat[l], at_top(l, bottom, f)) / v[net.parent[l]];
      if (next <= f * (1.0 + 1e-13)) return f;
      f = next;
    }
    return infinity;
  }

  double end_loading(int l, bool top, Flow upper) const {
    const int node = top ? net.parent[l] : l;
    const double outwards = top ? 1.0 : -1.0;
    Flow lower = hat[l];
    for (int k : {0, 1}) {
      const Shunt& shunt = top ? sides[k].top[l] : sides[k].bottom[l];
      lower[k] += outwards * shunt.least(v[node], v_bar[node]);
      upper[k] += outwards * shunt.exact(v[node]);
    }
    return std::sqrt(squared_size(lower, upper) / v[node]) / (top ? net.rating_top : net.rating_bottom)[l];
  }

  // Stops at a branch whose current has no bound, and leaves the rest infinite.
  void sweep_upper_flows() {
    std::vector<Flow> bottom(net.size());
    for (int l = net.size() - 1; l > 0; --l) {
      for (int k : {0, 1}) bottom[l][k] += s[k][l] + sides[k].node[l].exact(v[l]);
      f_bar[l] = least_current(l, bottom[l]);
      if (std::isinf(f_bar[l])) return;
      const Flow top = at_top(l, bottom[l], f_bar[l]);
      loading[l] = std::max(end_loading(l, true, top), end_loading(l, false, bottom[l]));
      for (int k : {0, 1}) bottom[net.parent[l]][k] += top[k];
    }
  }
};

}  // namespace

LeastBounds least_bounds(const Network& network, const std::array<std::vector<double>, 2>& consumption,
                         const std::vector<double>& v) {
  const auto sides = sides_of(network);
  const std::vector<double> unbounded(v.size(), infinity);
  LeastBounds out{unbounded, unbounded, unbounded};
  for (std::size_t first = 0; first < v.size(); first += network.size()) {
    Sweeps sweeps{network,
                  sides,
                  {&consumption[0][first], &consumption[1][first]},
                  &v[first],
                  &out.v_bar[first],
                  &out.f_bar[first],
                  &out.loading[first]};
    out.f_bar[first] = out.loading[first] = 0.0;
    if (sweeps.settle_lower_flows()) {
      sweeps.sweep_upper_flows();
    } else {
      std::fill_n(sweeps.v_bar + 1, network.size() - 1, infinity);
    }
  }
  return out;
}

}  // namespace essplan::conic
