# Copy to ~/.config/dask/ and edit. dsr_dask runs one worker process in each job.
jobqueue:
  sge:
    cores: 8
    memory: 4GB
    walltime: "02:00:00"
    # The cores are asked for as `-pe smp`. If `qconf -spl` shows another name, give it here.
    # job-extra-directives: ["-pe threads 8"]
    # SGE does not take the memory from the line above. Ask for it in your site's terms.
    resource-spec: mem_free=4G
    # queue: all.q
    # interface: ib0   # a network that the driver and the compute nodes share
    # job-script-prologue: ["module load python"]
    # Workers wait this long for a driver, so none outlives one that was killed.
    death-timeout: 120
