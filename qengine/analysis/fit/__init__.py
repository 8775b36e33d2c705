"""The parameters of an engine and its chip, from the likelihood of its records.

`devices/parameters.py` lists the parameters. `fitting` is the entry point, and runs these steps:

1. `control` and `shots` check and arrange the data.
2. `model` turns the parameters into transfer matrices, and `likelihood` evaluates the shots with them.
3. `search` finds the maximum, selects the significant faults, and finds the intervals of the `quantities`.
4. `chip` adds the `costs`, each `ambiguity`, and the tests of `goodness`, of `drift` and of the `ancilla`.
5. `lanes` combines the fits of several lanes.
6. `assembly` adds the `allowances` and `notes`, and makes the `result` with its `values` and its `device`.
"""
