"""From a formula and a table to columns of float64, for every model that takes a formula.

`syntax.parse` reads the text, and `rows.select` takes the complete rows of the columns that it
uses. `terms.Terms.learn` then fixes everything that depends on those rows: each column's kind,
factor levels, knots and centres. The result is plain data, from which new rows are evaluated.
"""
