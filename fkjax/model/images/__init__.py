"""Images as tables and as domains: their grids, their files, and the cells that they make."""
