"""Newton's method, penalties and identifiability, for any smooth objective."""
