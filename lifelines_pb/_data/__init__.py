"""A DataFrame, checked once and turned into arrays. Every message about bad input is here."""
