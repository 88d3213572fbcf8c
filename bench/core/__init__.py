"""The ground floor: the values that every layer passes on, and the figures' table."""
