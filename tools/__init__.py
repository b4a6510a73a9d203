"""Tools for those who work on hpcstoch. They are not installed with it."""
