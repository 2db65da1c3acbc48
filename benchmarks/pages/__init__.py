"""The tables and figures of docs/validation.md and docs/performance.md."""
