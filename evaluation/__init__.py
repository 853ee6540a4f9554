"""Traces, policy planning, replay and benchmarks."""
