"""The checked equations, the text parser and the errors."""
