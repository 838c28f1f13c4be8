"""What every layer uses: errors, input checks, threads and progress."""
