"""Stage 1: whatever users pass, turned into an aligned and coded `Roster`."""
