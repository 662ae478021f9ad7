"""Whether a reading of a file gives I-V curves, of a likely size, that agree with the file."""
