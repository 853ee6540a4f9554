"""Mobility traces: who drives when."""

from evaluation.traces.arguments import add_trace_arguments
from evaluation.traces.reader import read_trace
from evaluation.traces.synthetic import write_synthetic_trace
from evaluation.traces.trip import Trace, Trip

__all__ = ["Trace", "Trip", "add_trace_arguments", "read_trace", "write_synthetic_trace"]
