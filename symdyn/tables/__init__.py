"""Users' files into tidy observations, and tables out.

A file's bytes become a `grid`, in which `layout` finds the header and the body. `cells` knows the
ways to write one value, and `columns` settles on one for each column; `read` runs these steps.
`observations` matches the columns, of a file or a DataFrame, to a model.
"""
