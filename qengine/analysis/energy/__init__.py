"""Thermodynamics: the tables of energy and entropy, and the fluctuation relations on records."""
