"""Checks of an installation, each with the mend for its fault."""
