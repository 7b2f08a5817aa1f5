"""The steps from a file to a racing line, which `strategist.files.track_file` puts in order."""
