// The AC power flow of a day on one line, through essplan's C++ core, checked against the closed form.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <vector>

#include "grid/power_flow.hpp"

namespace {

// A 10 kV line of 2 + j3 ohm. The core's base is 1 kVA, on which an impedance is ohm / (1000 kV^2).
constexpr double base_ohm = 1000.0 * 10.0 * 10.0;
constexpr double r = 2.0 / base_ohm, x = 3.0 / base_ohm;

essplan::Network one_line() {
  constexpr double unlimited = std::numeric_limits<double>::infinity();
  essplan::Network network;
  network.parent = {-1, 0};
  network.r = {0.0, r};
  network.x = {0.0, x};
  network.g_top = network.b_top = network.g_bottom = network.b_bottom = {0.0, 0.0};
  network.g_shunt = network.b_shunt = network.v_min = {0.0, 0.0};
  network.rating_top = network.rating_bottom = network.v_max = {unlimited, unlimited};
  return network;
}

// The squared voltage at the load is the larger root of v^2 - (1 - 2 (r p + x q)) v + |z|^2 |s|^2.
double exact_v(double p, double q) {
  const double half = 0.5 - (r * p + x * q);
  return half + std::sqrt(half * half - (r * r + x * x) * (p * p + q * q));
}

}  // namespace

int main() {
  const std::vector<double> p_kw{400.0, 1500.0, -900.0, 2200.0}, q_kvar{100.0, 500.0, 0.0, -300.0};
  essplan::Injections day;
  day.prosumption = {.p = p_kw.data(), .q = q_kvar.data(), .scenarios = 1, .steps = p_kw.size(), .node = {1}};
  const essplan::PowerFlow flow = essplan::power_flow(one_line(), day, /*keep_voltages=*/true, /*workers=*/1);

  bool all_agree = true;
  for (std::size_t step = 0; step < p_kw.size(); ++step) {
    const double p = p_kw[step], q = q_kvar[step], v = exact_v(p, q), losses = r * (p * p + q * q) / v;
    const double found_v = flow.v[2 * step + 1], found_losses = flow.losses[step];
    std::printf("%6.0f kW: %.8f pu (exact %.8f), losses %9.5f kW (exact %9.5f)\n", p, std::sqrt(found_v),
                std::sqrt(v), found_losses, losses);
    all_agree &= std::abs(found_v - v) < 1e-8 && std::abs(found_losses - losses) < 1e-6 * losses;
  }
  std::puts(all_agree ? "The power flow agrees with the closed form." : "The power flow is wrong.");
  return all_agree ? EXIT_SUCCESS : EXIT_FAILURE;
}
