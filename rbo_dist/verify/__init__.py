"""What is asked of every answer: a valid outcome, and a check on fresh samples."""
