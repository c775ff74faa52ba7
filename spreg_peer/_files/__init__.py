"""Data files as people save them, read into columns for the command line."""
