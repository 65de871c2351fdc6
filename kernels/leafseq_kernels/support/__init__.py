"""What all kernels share: JIT options, constraint codes, a heap and vector instructions."""
