"""What the two methods for a beta target share."""
