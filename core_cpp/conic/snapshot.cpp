#include "conic/snapshot.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "conic/shunts.hpp"

namespace essplan::conic {
namespace {

class SnapshotModel {
 public:
  SnapshotModel(const Problem& days, const Units& units, const Shape& shape)
      : days_(days), net_(days.network), units_(units), shape_(shape), sides_(sides_of(net_)), s_(n_) {
    for (int l = 0; l < n_; ++l) {
      for (int k : {0, 1}) s_[l][k] = Affine::parameter(parameters_.prosumption(k, l));
    }
  }

  Snapshot build() {
    out_.unserved.resize(n_);
    out_.storage.resize(days_.batteries.size());
    add_batteries();
    add_unserved_load();
    add_band();
    add_true_flows();
    if (has_anywhere(upper_voltage_limit) || has_anywhere(current_limit)) add_lower_flows();
    add_upper_flows();
    const Affine hourly =
        days_.loss_price * (out_.losses + tightening_) + days_.unserved_price * unserved_size_;
    out_.block = rows_.finish(days_.prosumption.step_hours() * hourly, units_.cost);
    return std::move(out_);
  }

 private:
  bool has(int l, Part part) const { return (shape_.parts[l] & part) != 0; }
  bool has_anywhere(Part part) const {
    return std::ranges::any_of(shape_.parts, [&](auto parts) { return (parts & part) != 0; });
  }
  // Without impedance a current changes nothing, and would be free to grow.
  bool has_impedance(int l) const { return net_.r[l] != 0.0 || net_.x[l] != 0.0; }

  Pair flow_variable(int l) { return {rows_.variable(units_.flow[l]), rows_.variable(units_.flow[l])}; }
  Affine voltage_variable() { return net_.v_slack + rows_.variable(units_.voltage); }
  Affine current_variable(int l) {
    return has_impedance(l) ? rows_.variable(units_.flow[l] * units_.flow[l]) : Affine();
  }
  Affine bounded_variable(double below, double above, double useful) {
    const double unit = std::min(std::max(below, above), useful);
    const Affine x = rows_.variable(unit);
    rows_.nonnegative(x + below, std::max(unit, below));
    rows_.nonnegative(above - x, std::max(unit, above));
    return x;
  }
  Affine drop(int l, const Pair& flow) const { return 2.0 * net_.r[l] * flow[0] + 2.0 * net_.x[l] * flow[1]; }

  // The balances of energy are a block's first zero rows, so that the block before can carry into them.
  void add_batteries() {
    const double hours = days_.prosumption.step_hours(), useful = units_.flow[0];
    int balance = 0;
    auto storage = out_.storage.begin();
    for (const Battery& battery : days_.batteries) {
      const double limit = storage::power_limit(battery.power_kva);
      const double room = battery.charge_kwh + battery.discharge_kwh;
      Pair power;
      if (limit > 0.0) power[1] = bounded_variable(limit, limit, useful);
      if (limit > 0.0 && room > 0.0) {
        power[0] = bounded_variable(limit, limit, std::min(useful, room / hours));
        const double reach = std::min(limit, useful);
        const Affine energy = bounded_variable(battery.discharge_kwh, battery.charge_kwh, 24.0 * reach);
        const double unit = std::min(room, hours * reach);
        rows_.zero(hours * power[0] - energy, unit);
        if (!shape_.ends_day) rows_.carry(balance++, energy, unit);
      }
      for (int k : {0, 1}) s_[battery.node][k] += power[k];
      absorbed_ += power[0];
      *storage++ = power;
    }
  }

  void add_unserved_load() {
    const std::vector<int>& busless = days_.network.busless;
    for (int l = 0; l < n_; ++l) {
      if (std::ranges::find(busless, l) != busless.end()) continue;
      for (int k : {0, 1}) {
        // Reactive power at the slack bus enters no equation.
        if (k == 1 && (l == 0 || !has(l, reactive_unserved))) continue;
        const Affine more = rows_.variable(units_.unserved), less = rows_.variable(units_.unserved);
        rows_.nonnegative(more, units_.unserved);
        rows_.nonnegative(less, units_.unserved);
        unserved_size_ += more + less;
        out_.unserved[l][k] = more - less;
        s_[l][k] += out_.unserved[l][k];
      }
      absorbed_ += out_.unserved[l][0];
    }
  }

  void add_band() {
    const Affine error = Affine::parameter(parameters_.target()) - absorbed_;
    const Affine allowance = Affine::parameter(parameters_.allowance());
    const double unit = 0.1 * units_.flow[0];
    if (shape_.band == Band::exact) rows_.zero(error, unit);
    if (shape_.band == Band::interval) {
      rows_.nonnegative(allowance - error, unit);
      rows_.nonnegative(allowance + error, unit);
    }
  }

  // flow_l = s_l + drawn(l, side) + the children's flows, at the nodes that have a flow.
  template <class Drawn>
  void add_balances(const std::vector<Pair>& flow, Drawn drawn) {
    std::vector<Pair> children(n_);
    for (int l = n_ - 1; l > 0; --l) {
      if (flow[l][0].variables.empty()) continue;
      for (int k : {0, 1}) {
        rows_.zero(s_[l][k] + drawn(l, k) + children[l][k] - flow[l][k], units_.flow[l]);
        children[net_.parent[l]][k] += flow[l][k];
      }
    }
  }

  void add_true_flows() {
    std::vector<Pair> flow(n_);
    std::vector<Affine> f(n_);
    v_.assign(n_, net_.v_slack);
    for (int l = 1; l < n_; ++l) {
      const Affine& v_up = v_[net_.parent[l]];
      flow[l] = flow_variable(l);
      f[l] = current_variable(l);
      v_[l] = voltage_variable();
      const double z_squared = net_.r[l] * net_.r[l] + net_.x[l] * net_.x[l];
      rows_.zero(v_up - drop(l, flow[l]) + z_squared * f[l] - v_[l], units_.voltage);
      if (has_impedance(l)) rows_.rotated_cone(f[l], v_up, flow[l], units_.flow[l]);
      if (has(l, lower_voltage_limit)) {
        rows_.nonnegative(v_[l] - net_.v_min[l], voltage_unit(net_.v_min[l]));
      }
    }
    add_balances(flow, [&](int l, int k) { return sides_[k].node[l].exact(v_[l]) + sides_[k].z[l] * f[l]; });
    for (int l = 0; l < n_; ++l) {
      out_.shunt_draw += net_.g_shunt[l] * v_[l];
      if (l <= net_.connection) continue;
      out_.losses += net_.r[l] * f[l] + net_.g_top[l] * v_[net_.parent[l]] + net_.g_bottom[l] * v_[l];
    }
    for (int l = 1; l < std::ssize(days_.tightening_r); ++l) {
      if (days_.tightening_r[l] > 0.0) tightening_ += days_.tightening_r[l] * f[l];
    }
    out_.v = v_;
  }

  // A limit far from the slack bus's voltage would otherwise give its row a huge constant.
  double voltage_unit(double limit) const { return std::max(units_.voltage, std::abs(limit - net_.v_slack)); }

  void add_lower_flows() {
    hat_.resize(n_);
    v_bar_.assign(n_, net_.v_slack);
    for (int l = 1; l < n_; ++l) {
      hat_[l] = flow_variable(l);
      v_bar_[l] = voltage_variable();
      rows_.zero(v_bar_[net_.parent[l]] - drop(l, hat_[l]) - v_bar_[l], units_.voltage);
      if (has(l, upper_voltage_limit) && std::isfinite(net_.v_max[l])) {
        rows_.nonnegative(net_.v_max[l] - v_bar_[l], voltage_unit(net_.v_max[l]));
      }
    }
    add_balances(hat_, [&](int l, int k) { return sides_[k].node[l].least(v_[l], v_bar_[l]); });
  }

  // A branch's upper bounds rest on those of all branches below it.
  void add_upper_flows() {
    std::vector<Pair> bar(n_);
    std::vector<Affine> f_bar(n_);
    std::vector<bool> needed(n_);
    for (int l = 1; l < n_; ++l) {
      needed[l] = has(l, current_limit) || needed[net_.parent[l]];
      if (!needed[l]) continue;
      bar[l] = flow_variable(l);
      f_bar[l] = current_variable(l);
      if (days_.cap_currents && has_impedance(l)) {
        rows_.nonnegative(units_.current_cap - f_bar[l], units_.current_cap);
      }
      add_end(l, true, bar[l], f_bar[l]);
      add_end(l, false, {bar[l][0] - net_.r[l] * f_bar[l], bar[l][1] - net_.x[l] * f_bar[l]}, f_bar[l]);
    }
    add_balances(bar,
                 [&](int l, int k) { return sides_[k].node[l].exact(v_[l]) + sides_[k].z[l] * f_bar[l]; });
  }

  // The two cones at one end of a branch, where the series flow lies between hat_[l] and `bar`.
  void add_end(int l, bool top, const Pair& bar, const Affine& f_bar) {
    const int node = top ? net_.parent[l] : l;
    Pair size;
    if (has_impedance(l)) {
      for (int k : {0, 1}) size[k] = magnitude(hat_[l][k], bar[k], units_.flow[l]);
      rows_.rotated_cone(f_bar, v_[node], size, units_.flow[l]);
    }
    const double rating = top ? net_.rating_top[l] : net_.rating_bottom[l];
    if (!has(l, current_limit) || !std::isfinite(rating)) return;
    const double outwards = top ? 1.0 : -1.0;
    for (int k : {0, 1}) {
      const Shunt& shunt = top ? sides_[k].top[l] : sides_[k].bottom[l];
      if (shunt.empty() && has_impedance(l)) continue;
      size[k] = magnitude(hat_[l][k] + outwards * shunt.least(v_[node], v_bar_[node]),
                          bar[k] + outwards * shunt.exact(v_[node]), units_.flow[l]);
    }
    rows_.rotated_cone(rating * rating, v_[node], size, rating);
  }

  // A variable no less than |lower| and |upper|. Only a negative r or x can put the two out of order.
  Affine magnitude(const Affine& lower, const Affine& upper, double unit) {
    const Affine size = rows_.variable(unit);
    rows_.nonnegative(size + lower, unit);
    rows_.nonnegative(size - upper, unit);
    if (negative_impedance_) {
      rows_.nonnegative(size - lower, unit);
      rows_.nonnegative(size + upper, unit);
    }
    return size;
  }

  const Problem& days_;
  const Network& net_;
  const Units& units_;
  const Shape& shape_;
  const int n_ = net_.size();
  const Parameters parameters_{n_};
  const bool negative_impedance_ = std::min(std::ranges::min(net_.r), std::ranges::min(net_.x)) < 0.0;
  const std::array<Side, 2> sides_;

  BlockBuilder rows_;
  Snapshot out_;
  std::vector<Pair> s_, hat_;
  std::vector<Affine> v_, v_bar_;
  Affine absorbed_, unserved_size_, tightening_;
};

}  // namespace

Snapshot model_snapshot(const Problem& days, const Units& units, const Shape& shape) {
  return SnapshotModel(days, units, shape).build();
}

}  // namespace essplan::conic
