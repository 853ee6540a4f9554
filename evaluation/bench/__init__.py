"""Benchmarks. Each measures SECMACE beside a baseline in the same run, and reports the ratio."""
