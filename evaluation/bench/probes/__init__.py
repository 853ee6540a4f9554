"""The halves of benchmarks that run inside a node."""
