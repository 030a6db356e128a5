"""What a fit says of each fitted or new row."""
