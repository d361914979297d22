"""A fit to images as text, as figures, and as a folder with NIfTI files and a page."""
