"""Compiling with Numba (`jit`), and the `cache` that keeps machine code between processes."""
