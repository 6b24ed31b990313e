"""Between a file's bytes and plain values."""
