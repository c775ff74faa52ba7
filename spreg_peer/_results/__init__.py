"""Named results, and everything computed after a fit."""
