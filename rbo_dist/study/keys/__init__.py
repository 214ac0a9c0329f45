"""What the user asked for: keys, axes and the methods that they name."""
