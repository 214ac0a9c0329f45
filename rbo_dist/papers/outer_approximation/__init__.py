"""The tables of the paper on outer approximations. The method serves `auto`, in optimize/."""
