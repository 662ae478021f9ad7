"""Files in and out: readers, the native form of a curve, and the Parquet store."""
