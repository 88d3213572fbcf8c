"""The modules that pyserial looks for, by URL scheme."""
