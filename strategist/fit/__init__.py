"""Car parameters from test data."""
