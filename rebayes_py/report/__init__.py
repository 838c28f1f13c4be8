"""One self-contained HTML page that reports a fit to a reader who is no statistician."""
