"""Symbolic derivations, the kernel generator, and arbitrary-precision references."""
