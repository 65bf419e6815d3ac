"""The filter and smoother of a one-dimensional state, by quadrature on a grid."""
