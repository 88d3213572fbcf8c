"""The wire protocol: frames, retries and ports."""
