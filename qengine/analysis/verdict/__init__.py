"""Whether records agree with a prediction."""
