"""The figures of the paper and its supplement, and our own two.

A figure is a function of theory curves and data points. It gets the points from a `Source`, and does not
know whether they are a new simulation or the runs of a sweep or a study.
"""
