"""A folder for each model. No shared folder imports one."""
