"""Cox regression for failures known only to lie between two visits."""
