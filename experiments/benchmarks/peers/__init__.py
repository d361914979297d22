"""Solvers and fits written without fkjax, as a careful user of each library would write them."""
