"""Text files and tables as people and spreadsheets write them."""
