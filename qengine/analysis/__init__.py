"""Estimates with errors, the verdict, and fits."""
