"""Turn each section of a scenario into the object that it describes."""
