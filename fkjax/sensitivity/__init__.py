"""Local and global sensitivity, sampling design and sweeps."""
