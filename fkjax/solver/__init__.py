"""The scan, the methods, observables and error control."""
