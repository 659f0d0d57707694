# Copy to ~/.config/dask/ and edit. dsr_dask runs one worker process in each job.
jobqueue:
  lsf:
    cores: 16
    memory: 6GB
    walltime: "02:00:00"
    lsf-units: mb   # LSF_UNIT_FOR_LIMITS at your site
    # queue: normal
    # project: my-project
    # interface: ib0   # a network that the driver and the compute nodes share
    # job-script-prologue: ["module load python"]
    # Workers wait this long for a driver, so none outlives one that was killed.
    death-timeout: 120
