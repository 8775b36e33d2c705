"""Exact results for the ideal engines, from their run-and-tumble chain. No Qiskit is imported.

Work and heat are in work quanta, costs in k_BT and power in Ω·k_BT. The engine starts in "+" with no work.
Where `t` may be an array, a number gives a float and an array gives an array of the same shape. An
infinite result is `inf`. A result that does not exist for an engine raises `NotApplicableError`.

In the formulas, p_j is `p_jump`, p_l is `p_lazy`, r is ħω/k_BT, n_t is the work after t cycles, s_t is the
state, and S(p) = −p·ln p − (1 − p)·ln(1 − p).

These are the edge cases:

    some shots never arrive, or the work only diffuses   the moments of T are inf, and their SNR is 0
    T is certain                                         its SNR is inf
    an event cannot happen                               its probability is exactly 0
    power, efficiency and best laziness at θ = 0         the limit θ → 0
    efficiency where no energy is supplied               NaN
    the engine cannot keep losing, as at p_l = 0         the affinity is inf, and the relations do not apply
    the power of two qubits                              does not apply; use net_work

For an engine of your own, the closed forms of first passage and `propagator_transform` need the state after
a step up or down not to depend on the state before it. Without that, `first_passage` takes time quadratic in
the cycles.

`p_jump` and `p_lazy` are taken as exact. The accuracies below hold also where the formulas as printed lose
every digit.

    moments of the work, to t = 10⁹                1e-9 relative, or 1e-12 absolute near zero
    moments of first passage, to ±10⁵ quanta       exact, and then rounded once
    work distribution, to t = 8,192                about 1e-11 relative, far tails included
      to t = 10⁵                                   also 1e-14 absolute; what sinks into round-off is 0
    first passage and survival, to 1,000 cycles    about 1e-12 relative, from the master equation
      to 10⁵ cycles                                about 1e-11 and 1e-6 absolute, by numerical inversion
    cost of what was stored                        1e-9 relative; the best laziness for it, about 1e-7
    generating functions in time                   round-off grows as u nears the unit circle
"""

import lazy_loader

# The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
