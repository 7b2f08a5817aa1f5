"""The error that every reader in this package raises."""


class ReadError(ValueError):
    """A file or message that cannot be used. The text names the cause and the remedy."""
