"""The three ways a request fails. Each message names the cause and the remedy."""


class InputError(ValueError):
    """A file, key or value that the user must correct."""


class InfeasibleError(RuntimeError):
    """A well-formed question that has no answer within the car's limits or the rules."""


class SolverError(RuntimeError):
    """A solver failed numerically on a problem that may well have an answer."""
