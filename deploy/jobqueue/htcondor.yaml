# Copy to ~/.config/dask/ and edit. dsr_dask runs one worker process in each job.
jobqueue:
  htcondor:
    cores: 16
    memory: 6GB
    walltime: "02:00:00"
    disk: 1GB
    # The workers read Python and their TLS key from a shared file system.
    job-extra-directives:
      should_transfer_files: "NO"
    # interface: ib0   # a network that the driver and the compute nodes share
    # Workers wait this long for a driver, so none outlives one that was killed.
    death-timeout: 120
