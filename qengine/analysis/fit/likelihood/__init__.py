"""The exact likelihood of records under the fit's model.

`likelihood` is the interface. `reference` states each calculation in plain NumPy. The fast versions are
`gradient`, `scores` and `forecasts`, which step through several cycles at once with the tables of `products`.
"""
