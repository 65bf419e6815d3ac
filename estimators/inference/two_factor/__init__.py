"""The filter and smoother of two AR(1) factors, by quadrature on a product grid."""
