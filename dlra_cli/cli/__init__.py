"""The commands. `app.py` declares them, and loads the rest only when one runs."""
