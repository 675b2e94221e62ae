"""The error that is raised for a graph, or an input file, that cannot be used."""


class NetworkError(ValueError):
    """A graph or its file is badly described. The message gives the cause and the mend."""
