"""Cause-specific hazards of competing risks, fitted together."""
