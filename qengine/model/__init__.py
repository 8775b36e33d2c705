"""The cycle compiled from its circuit, and the exact predictions that follow from it."""
