"""The kernel functions, and the compiled sums over them that several layers use."""
