"""A fit as text, HTML and LaTeX."""
