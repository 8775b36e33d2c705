"""A run at each point of a grid."""
