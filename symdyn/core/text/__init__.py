"""One line of text into an expression. Nothing in it is ever evaluated."""
