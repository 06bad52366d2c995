"""Neural network layers that run on the native 8-bit kernels."""
