"""Running a sweep: in the process, on workers or on a cluster."""
