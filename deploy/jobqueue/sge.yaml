# Copy to ~/.config/dask/ and edit. dsr_dask runs one worker process in each job.
jobqueue:
  sge:
    cores: 8
    memory: 4GB
    walltime: "02:00:00"
    # SGE does not take cores and memory from the lines above. Ask for them in your site's terms.
    job-extra-directives: ["-pe smp 8"]
    resource-spec: mem_free=4G
    # queue: all.q
    # interface: ib0   # a network that the driver and the compute nodes share
    # job-script-prologue: ["module load python"]
    # Workers wait this long for a driver, so none outlives one that was killed.
    death-timeout: 120
