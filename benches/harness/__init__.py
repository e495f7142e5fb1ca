"""The code behind `benches/run` and `benches/figures/run`."""
