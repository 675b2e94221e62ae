"""Games with constraints: as the players play them, and as they are judged."""
