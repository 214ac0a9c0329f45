"""What the optimizers share that sample the failure probability at each design they visit."""
