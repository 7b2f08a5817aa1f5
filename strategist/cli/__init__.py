"""The pitwall commands: the only place that wires the packages together."""
