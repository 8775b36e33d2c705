"""Counts over shots, and the estimates that follow from them."""
