"""What the double-loop optimizers share, which sample the failure probability at each design."""
