# Copy to ~/.config/dask/ and edit. dsr_dask runs one worker process in each job.
jobqueue:
  pbs:
    cores: 16
    memory: 6GB
    walltime: "02:00:00"
    # queue: compute
    # account: my-project
    # interface: ib0   # a network that the driver and the compute nodes share
    # job-script-prologue: ["module load python"]
    # Workers wait this long for a driver, so none outlives one that was killed.
    death-timeout: 120
