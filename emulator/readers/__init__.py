"""Read users' files as they really save them: text, tables and graphs."""
