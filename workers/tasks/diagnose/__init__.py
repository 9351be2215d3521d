"""One label for each recording, from the user's own table."""
