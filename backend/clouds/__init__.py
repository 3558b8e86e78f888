"""Point clouds: cutting the person out of a scan, and guessing their joints."""
