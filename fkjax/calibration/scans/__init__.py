"""Fits to images: segmentations and measured maps.

measured   the images, checked and laid on the model's cells
misfit     how far a solution is from each, with derivatives
levels     that misfit on cells of one size, around the tumour
starts     where the search begins
search     from coarse cells to the model's own
verdicts   what the images determine
course     the fitted tumour at any times
"""
