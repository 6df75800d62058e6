"""A DataFrame, checked once and turned into arrays. Messages about bad input are here."""
