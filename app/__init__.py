"""Cases, runs, results, figures and the command line."""
