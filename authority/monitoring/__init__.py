"""What an operator should know of, for `status`, the dashboard and the metrics alike."""
