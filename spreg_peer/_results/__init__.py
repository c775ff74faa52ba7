"""Stage 6: named results, and everything computed after a fit."""
