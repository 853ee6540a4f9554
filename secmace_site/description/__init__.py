"""One file that describes a node, and `secmace apply`, which makes the node match it."""
