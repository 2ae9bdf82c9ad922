"""From a spec to finished runs: the grid, references and executors."""
