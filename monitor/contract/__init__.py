"""What a detection method is given, and what it must and may supply."""
