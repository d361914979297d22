"""Tumours in a brain: the MNI152 maps of 2009."""
