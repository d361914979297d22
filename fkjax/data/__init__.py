"""Lab tables to observations, in three steps that `reading` takes in turn.

formats/   a file of any format becomes a grid of cells
tables/    the grid, in any layout, becomes one long table whose columns have roles
study/     the long table becomes `Data`: values, subjects, arms, covariates and doses

The last two judge by `columns/`, which says what a column holds and which role it plays. A table
that lists images goes through `scans` in their place.
"""
