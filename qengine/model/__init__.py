"""The cycle compiled from its circuit, and the exact predictions that follow from it.

In the order in which they build on each other:

- `recent`: the cache that the following modules use.
- `channel` and `program`: a circuit as operations on density matrices.
- `instrument`: a process that emits one record symbol in each cycle, as linear maps.
- `compiler`: the instrument of a noisy cycle.
- `hidden`: the same process as a hidden Markov chain, which can be sampled fast.
- `walk` and `passage`: the statistics of the recorded work.
- `ledger` and `erasure`: the balances of energy and entropy, and the cost of erasure.
- `initial_state`: the check that a shot starts in "+".
- `compiled_engine`: all of this for one engine on one lane.
- `prediction`: `qe.predict`, which averages over lanes.
"""
