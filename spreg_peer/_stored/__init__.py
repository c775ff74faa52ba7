"""What pickles hold: plain data under public names, with a format number."""
