"""The parameters of an engine and its chip, from the likelihood of records.

The model: `parameters` names them, `cycle` puts them into the engine's gates, and `model` makes that quick,
by `interpolation`. The data: `shots` sorts a run and its control, and `likelihood` scores them in `kernels`.

One chip: `peak` finds the maximum by `search`, and `profiles` the intervals. `laziness`, `scatter` and
`goodness` look for what the likelihood assumes away, and `finding` gathers it all, and pools lanes.

For the user: `fitting` runs these, and adds `allowances`, `notes` and the `device` to make the `result`.
"""
