"""One Dormand-Prince 5(4) step."""

from symdyn.engines.kernel.control import error_norm, set_tolerances
from symdyn.engines.kernel.layout import STEP_HEAD
from symdyn.engines.kernel.past import rates, stored_step
from symdyn.engines.kernel.pointers import Space, compiled, doubles, offset


@compiled
def explicit_step(s: Space, h: float) -> float:
    """Step from `s.z` to `s.z_new`, leave the rate there in `s.k7`, and return the error."""
    size, t = s.size, s.t
    z, y, z_new, change = doubles(s.z), doubles(s.stage), doubles(s.z_new), doubles(s.increment)
    k1, k2, k3, k4 = doubles(s.k1), doubles(s.k2), doubles(s.k3), doubles(s.k4)
    k5, k6, k7 = doubles(s.k5), doubles(s.k6), doubles(s.k7)
    for i in range(size):
        y[i] = z[i] + h / 5 * k1[i]
    rates(s, k2, t + h / 5, y)
    for i in range(size):
        y[i] = z[i] + h * (3 / 40 * k1[i] + 9 / 40 * k2[i])
    rates(s, k3, t + 0.3 * h, y)
    for i in range(size):
        y[i] = z[i] + h * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
    rates(s, k4, t + 0.8 * h, y)
    for i in range(size):
        early = 19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i]
        y[i] = z[i] + h * (early - 212 / 729 * k4[i])
    rates(s, k5, t + 8 / 9 * h, y)
    for i in range(size):
        early = 9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i]
        y[i] = z[i] + h * (early + 49 / 176 * k4[i] - 5103 / 18656 * k5[i])
    rates(s, k6, t + h, y)
    for i in range(size):
        early = 35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i]
        change[i] = h * (early - 2187 / 6784 * k5[i] + 11 / 84 * k6[i])
        z_new[i] = z[i] + change[i]
    rates(s, k7, t + h, z_new)
    for i in range(size):
        early = 71 / 57600 * k1[i] - 71 / 16695 * k3[i] + 71 / 1920 * k4[i]
        k2[i] = h * (early - 17253 / 339200 * k5[i] + 22 / 525 * k6[i] - 1 / 40 * k7[i])
    set_tolerances(s, z_new)
    return error_norm(s, k2)


@compiled
def explicit_polynomial(s: Space, h: float) -> None:
    """The dense output of the step just made."""
    size, c = s.size, offset(stored_step(s, s.step_count), STEP_HEAD)
    z, change, k1, k3 = doubles(s.z), doubles(s.increment), doubles(s.k1), doubles(s.k3)
    k4, k5, k6, k7 = doubles(s.k4), doubles(s.k5), doubles(s.k6), doubles(s.k7)
    for i in range(size):
        quartic = h * (
            -12715105075 / 11282082432 * k1[i]
            + 87487479700 / 32700410799 * k3[i]
            - 10690763975 / 1880347072 * k4[i]
            + 701980252875 / 199316789632 * k5[i]
            - 1453857185 / 822651844 * k6[i]
            + 69997945 / 29380423 * k7[i]
        )
        opening, closing = h * k1[i], h * k7[i]
        c[i] = z[i]
        c[size + i] = opening
        c[2 * size + i] = 3 * change[i] - 2 * opening - closing + quartic
        c[3 * size + i] = opening + closing - 2 * change[i] - 2 * quartic
        c[4 * size + i] = quartic


@compiled
def limited_by_stability(s: Space, h: float) -> bool:
    """Whether the step spans the fastest time scale, seen in the two rates at its end."""
    rate_gap, state_gap = 0.0, 0.0
    for i in range(s.size):  # a state that has died away may still be stiff in its sensitivities
        weight = 1.0 / doubles(s.tolerance)[i]
        rate_gap += abs(doubles(s.k7)[i] - doubles(s.k6)[i]) * weight
        state_gap += abs(doubles(s.z_new)[i] - doubles(s.stage)[i]) * weight
    return h * rate_gap > state_gap > 0.0
