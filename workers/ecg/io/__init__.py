"""Reading one recording from its files."""
