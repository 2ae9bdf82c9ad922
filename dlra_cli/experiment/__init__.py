"""From a spec to a finished result file: planning, sweeping and resuming."""
