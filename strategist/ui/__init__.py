"""The screen, plots and the pre-race report."""
