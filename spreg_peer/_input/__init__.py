"""Whatever users pass, turned into an aligned and coded `Roster`."""
