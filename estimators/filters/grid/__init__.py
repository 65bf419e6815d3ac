"""The filter and smoother of one or two random factors, by the trapezoid rule on a grid."""
