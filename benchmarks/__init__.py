"""Speed and memory beside the fastest peers. See docs/benchmarks.md."""
