"""What can go wrong with a network's description."""


class NetworkError(ValueError):
    """A graph or its file is badly described. The message gives the cause and the mend."""
