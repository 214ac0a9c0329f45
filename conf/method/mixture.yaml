# Weighted samples from a mixture that is fitted to every failure region that a search finds.
name: mixture
