// A tile's part of Mehrotra's predictor-corrector iteration.
//
// The slacks s are variables of their own, so a start need not be feasible. A direction leads to the
// slacks of x + Δx, and to the duals  aim − G Δs,  where G is the rows' weight. The start's residual is
// scaled down step by step and never computed anew, because G would blow up its rounding error.
#include "one_cost/tile.hpp"

#include "support/simd_begin.hpp"

#include "one_cost/directions.simd.hpp"
#include "one_cost/linearise.simd.hpp"
#include "one_cost/newton.simd.hpp"

namespace essplan::one_cost::ESSPLAN_ISA {
namespace {

struct VectorScratch : Scratch {
  Rows rows, duals;
  std::vector<Lanes> point, by_border;
  NewtonScratch newton;
};

template <class Value>
void mix(std::vector<Value>& values, double kept, const std::vector<Value>& centre) {
  const Lanes old = kept, fresh = 1 - kept;
  for (std::size_t i = 0; i < values.size(); ++i)
    values[i] = kept > 0 ? old * values[i] + fresh * centre[i] : centre[i];
}

template <class Value>
void move_along(std::vector<Value>& values, const Lanes& step, const std::vector<Value>& change) {
  for (std::size_t i = 0; i < values.size(); ++i) values[i] = values[i] + step * change[i];
}

void add_up(const std::vector<Lanes>& by_border, std::vector<double>& gradient) {
  gradient.resize(by_border.size());
  for (std::size_t i = 0; i < by_border.size(); ++i) gradient[i] = total(by_border[i]);
}

class VectorTile final : public Tile {
 public:
  VectorTile(Operation operation, bool is_solved) : operation_(std::move(operation)), is_solved_(is_solved) {}

  std::unique_ptr<Tile> copy_for(const Fleet& fleet, const TileScenarios& scenarios) const override {
    Operation copy(fleet, scenarios);
    copy.continue_from(operation_);
    return std::make_unique<VectorTile>(std::move(copy), is_solved_);
  }

  double barrier_weight() const override {
    Lanes sum = 0.0;
    for (const Lanes& weight : linear_weights_) sum += weight;
    for (const Lanes& weight : cone_weights_) sum += weight;
    return total(sum);
  }

  AcCheck linearise(const Linearisation& request, std::span<const LimitId> critical, Border at) override {
    return linearise_operation(operation_, request, critical, at, is_solved_);
  }

  void choose_directions(Border at, Directions choice) override {
    ESSPLAN_ISA::choose_directions(operation_, at, choice);
  }

  void restart(double kept, double mu, Border centre, Border at, Scratch& room) override {
    auto& scratch = static_cast<VectorScratch&>(room);
    operation_.centre(mu, centre, scratch.point, scratch.rows);
    operation_.barrier_weights(linear_weights_, cone_weights_);
    const Rows& slack = scratch.rows;
    scratch.duals.resize_like(slack);
    for (std::size_t i = 0; i < slack.linear.size(); ++i)
      scratch.duals.linear[i] = mu * linear_weights_[i] / slack.linear[i];
    for (std::size_t i = 0; i < slack.cones.size(); ++i)
      scratch.duals.cones[i] = mu * cone_weights_[i] * inverse(slack.cones[i]);
    mix(operation_.x, kept, scratch.point);
    mix(operation_.s.linear, kept, scratch.rows.linear);
    mix(operation_.s.cones, kept, scratch.rows.cones);
    mix(operation_.z.linear, kept, scratch.duals.linear);
    mix(operation_.z.cones, kept, scratch.duals.cones);
    operation_.slacks(operation_.x, at, residual_);
    move_along(residual_.linear, -1.0, operation_.s.linear);
    move_along(residual_.cones, -1.0, operation_.s.cones);
    residual_left_ = 1.0;
    ds_.resize_like(operation_.s);
    dz_.resize_like(operation_.s);
    is_solved_ = true;
  }

  void predict(Border at, BorderTerms& terms, Scratch& room) override {
    auto& scratch = static_cast<VectorScratch&>(room);
    newton_.factor(operation_, terms.hessian, scratch.newton);
    reduce(at, false, terms, scratch);
  }

  void correct(Border at, double mu, BorderTerms& terms, Scratch& room) override {
    const Rows &s = operation_.s, &z = operation_.z;
    const Lanes trust =
        min(1.0 / (settings::trusted_step * max(max(inverse_primal_, inverse_dual_), 1.0)), 1.0);
    for (std::size_t i = 0; i < s.linear.size(); ++i) {
      dz_.linear[i] = (mu * linear_weights_[i] - trust * ds_.linear[i] * dz_.linear[i]) / s.linear[i];
    }
    for (std::size_t i = 0; i < s.cones.size(); ++i) {
      dz_.cones[i] =
          newton_.scalings[i].aim(z.cones[i], trust * ds_.cones[i], dz_.cones[i], mu * cone_weights_[i]);
    }
    reduce(at, true, terms, static_cast<VectorScratch&>(room));
  }

  std::array<StepTerms, tile_width> direction(Border change, bool is_corrector, Scratch& room) override {
    auto& scratch = static_cast<VectorScratch&>(room);
    newton_.expand(operation_, change, dx_, scratch.newton);
    operation_.slack_changes(dx_, change, ds_);

    const Rows &s = operation_.s, &z = operation_.z;
    const Lanes left = residual_left_;
    Lanes sz = 0.0, ds_z = 0.0, s_dz = 0.0, ds_dz = 0.0, primal = 0.0, dual = 0.0;
    for (std::size_t i = 0; i < s.linear.size(); ++i) {
      const Lanes ds = ds_.linear[i] + left * residual_.linear[i];
      Lanes dz = -(newton_.weights[i] * ds + z.linear[i]);
      if (is_corrector) dz += dz_.linear[i];
      const Lanes product = s.linear[i] * z.linear[i], by_product = -1.0 / product;
      const Lanes by_s = ds * z.linear[i], by_z = s.linear[i] * dz;
      sz += product;
      ds_z += by_s;
      s_dz += by_z;
      ds_dz += ds * dz;
      primal = max(primal, by_s * by_product);
      dual = max(dual, by_z * by_product);
      ds_.linear[i] = ds;
      dz_.linear[i] = dz;
    }
    for (std::size_t i = 0; i < s.cones.size(); ++i) {
      const Cone ds = ds_.cones[i] + left * residual_.cones[i];
      const Cone aim = is_corrector ? dz_.cones[i] : Cone{0.0, 0.0, 0.0};
      const Cone dz = aim - newton_.scalings[i].weighted(ds) - z.cones[i];
      sz += dot(s.cones[i], z.cones[i]);
      ds_z += dot(ds, z.cones[i]);
      s_dz += dot(s.cones[i], dz);
      ds_dz += dot(ds, dz);
      primal = max(primal, inverse_step(s.cones[i], ds));
      dual = max(dual, inverse_step(z.cones[i], dz));
      ds_.cones[i] = ds;
      dz_.cones[i] = dz;
    }
    inverse_primal_ = primal;
    inverse_dual_ = dual;
    std::array<StepTerms, tile_width> lanes;
    for (int i = 0; i < lane_count; ++i) lanes[i] = {sz[i], ds_z[i], s_dz[i], ds_dz[i], primal[i], dual[i]};
    return lanes;
  }

  void advance(double primal_step, double dual_step, Border change, Scratch& room) override {
    auto& scratch = static_cast<VectorScratch&>(room);
    const auto own_step = [](double step, const Lanes& inverse) {
      return if_greater(step, settings::step_fraction / max(inverse, 1e-100),
                        settings::lagging_fraction / inverse, step);
    };
    const Lanes primal = own_step(primal_step, inverse_primal_), dual = own_step(dual_step, inverse_dual_);
    move_along(operation_.x, primal, dx_);
    move_along(operation_.s.linear, primal, ds_.linear);
    move_along(operation_.s.cones, primal, ds_.cones);
    move_along(operation_.z.linear, dual, dz_.linear);
    move_along(operation_.z.cones, dual, dz_.cones);
    residual_left_ *= 1.0 - primal;
    if (!any_above(primal_step - primal, 0.0)) return;
    // The border has gone further than such a lane, which leaves a residual in the lane's rows.
    scratch.point.resize(dx_.size());
    fill(scratch.point, 0.0);
    operation_.slack_changes(scratch.point, change, scratch.rows);
    const Lanes behind = primal_step - primal;
    for (std::size_t i = 0; i < ds_.linear.size(); ++i) {
      residual_.linear[i] = residual_left_ * residual_.linear[i] + behind * scratch.rows.linear[i];
    }
    for (std::size_t i = 0; i < ds_.cones.size(); ++i) {
      residual_.cones[i] = residual_left_ * residual_.cones[i] + behind * scratch.rows.cones[i];
    }
    residual_left_ = 1.0;
  }

  Certificate certify(Border at, BorderTerms& terms, Scratch& room) const override {
    auto& scratch = static_cast<VectorScratch&>(room);
    const Rows &s = operation_.s, &z = operation_.z, &slacks = scratch.rows;
    operation_.slacks(operation_.x, at, scratch.rows);
    Lanes products = 0.0, residual = 0.0, dual_residual_bound = 0.0;
    for (std::size_t i = 0; i < s.linear.size(); ++i) {
      products += slacks.linear[i] * z.linear[i];
      residual = max(residual, -slacks.linear[i]);
    }
    for (std::size_t i = 0; i < s.cones.size(); ++i) {
      const Cone& slack = slacks.cones[i];
      products += dot(slack, z.cones[i]);
      residual = max(residual, outside_by(slack));
    }
    operation_.gradient(z, at, scratch.point, scratch.by_border);
    const std::vector<Lanes>& slope = scratch.point;
    for (std::size_t i = 0; i < slope.size(); ++i) dual_residual_bound += slope[i] * operation_.x[i];
    // Each variable may go to the end of its range at which its slope gains most.
    const auto may_rise = [&](int variable, const Lanes& most) {
      dual_residual_bound += max(-slope[variable], 0.0) * most;
    };
    for (int t = 0; t < operation_.steps; ++t) {
      const GridStep& step = operation_.grid[t];
      may_rise(operation_.over_variable(t),
               operation_.x[operation_.over_variable(t)] + operation_.data->largest_kw);
      for (const Relief& relief : step.reliefs) {
        may_rise(relief.share, 1.0);
        if (relief.contract >= 0) may_rise(relief.beyond(), relief.load());
      }
      for (const WatchedLimit& limit : step.limits) {
        may_rise(limit.breach, operation_.x[limit.breach] + max(outside_by(slacks.cones[limit.cone]), 0.0));
      }
      for (int j = 0; j < operation_.batteries; ++j) {
        const Lanes* own = &slope[operation_.battery_variable(t, j)];
        const Lanes by_rating = root(square(max(abs(own[net]) - own[gross], 0.0)) + square(own[reactive]));
        const int power = operation_.border.power(j);
        dual_residual_bound += at[power] * by_rating;
        scratch.by_border[power] -= by_rating;
      }
    }
    add_up(scratch.by_border, terms.gradient);
    const double cost = operation_.cost(at, false);
    return {cost, cost - total(products), total(dual_residual_bound), largest(residual)};
  }

  void write(Schedule& schedule) const override {
    const int steps = operation_.steps, batteries = operation_.batteries;
    const auto& scenario = operation_.scenarios->scenario;
    for (int t = 0; t < steps; ++t) {
      const Lanes import = operation_.import_at(t, operation_.x);
      for (int lane = 0; lane < lane_count && (lane == 0 || scenario[lane] != scenario[lane - 1]); ++lane) {
        const std::size_t snapshot = static_cast<std::size_t>(scenario[lane]) * steps + t;
        schedule.import[snapshot] = import[lane];
        for (int j = 0; j < batteries; ++j) {
          schedule.p[snapshot * batteries + j] = operation_.x[operation_.battery_variable(t, j) + net][lane];
          schedule.q[snapshot * batteries + j] =
              operation_.x[operation_.battery_variable(t, j) + reactive][lane];
        }
        for (const Relief& relief : operation_.grid[t].reliefs) {
          const double share = std::clamp(operation_.x[relief.share][lane], 0.0, 1.0);
          const double p = share * relief.p[lane], q = share * relief.q[lane];
          if (std::abs(p) + std::abs(q) > settings::negligible_relief * operation_.data->usual_kw) {
            schedule.reliefs.push_back({snapshot, relief.node, p, q});
          }
        }
      }
    }
  }

 private:
  // A corrector finds its aims in dz_.
  void reduce(Border at, bool is_corrector, BorderTerms& terms, VectorScratch& scratch) {
    const Rows& s = operation_.s;
    Rows& duals = scratch.rows;
    const Lanes pull = -residual_left_;
    duals.resize_like(s);
    for (std::size_t i = 0; i < s.linear.size(); ++i) {
      duals.linear[i] = newton_.weights[i] * (pull * residual_.linear[i]);
      if (is_corrector) duals.linear[i] += dz_.linear[i];
    }
    for (std::size_t i = 0; i < s.cones.size(); ++i) {
      duals.cones[i] = newton_.scalings[i].weighted(pull * residual_.cones[i]);
      if (is_corrector) duals.cones[i] = duals.cones[i] + dz_.cones[i];
    }
    operation_.gradient(duals, at, dx_, scratch.by_border);
    newton_.reduce(operation_, duals, dx_, scratch.by_border, scratch.newton);
    add_up(scratch.by_border, terms.gradient);
  }

  Operation operation_;
  bool is_solved_;
  Newton newton_;
  std::vector<Lanes> dx_;
  Rows ds_, dz_, residual_;
  Lanes residual_left_, inverse_primal_, inverse_dual_;
  std::vector<Lanes> linear_weights_, cone_weights_;  // in the barrier
};

}  // namespace

std::unique_ptr<Tile> make_tile(const Fleet& fleet, const TileScenarios& scenarios) {
  return std::make_unique<VectorTile>(Operation(fleet, scenarios), false);
}

std::unique_ptr<Scratch> make_scratch() { return std::make_unique<VectorScratch>(); }

}  // namespace essplan::one_cost::ESSPLAN_ISA

#include "support/simd_end.hpp"
