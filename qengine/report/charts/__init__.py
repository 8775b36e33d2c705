"""Charts as plain data, and the two painters that draw them.

A `Chart` says what a plot shows. `axes` draws it with matplotlib, and `inline` as SVG for the report.
Matplotlib takes a fifth of a second for each plot of a report, and `inline` a millisecond or two.
"""
