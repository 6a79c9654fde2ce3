"""Text, LaTeX, figures and HTML."""
