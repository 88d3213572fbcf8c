"""Files that are installed under names of their own, which no project's `flows` can hide."""
