"""The forms in which files hold their cells."""
