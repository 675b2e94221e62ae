"""The user's Python objects in a scenario: their digests, stored copies and pickles."""
