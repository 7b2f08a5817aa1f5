"""Car, track, charging and rules: validated configuration and plain physics."""
