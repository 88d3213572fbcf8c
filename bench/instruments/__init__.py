"""Tables of numbers as instruments export them, and what they hold."""
