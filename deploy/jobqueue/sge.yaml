# Copy to ~/.config/dask/ and edit. dsr_dask runs one worker process in each job.
jobqueue:
  sge:
    cores: 8
    memory: 4GB
    walltime: "02:00:00"
    # The cores are asked for as `-pe smp`. If `qconf -spl` shows another name, give it here.
    # job-extra-directives: ["-pe threads 8"]
    # The memory is asked for as mem_free, for each slot. If your site has another name, give it.
    # resource-spec: m_mem_free=512M
    # queue: all.q
    # interface: ib0   # a network that the driver and the compute nodes share
    # job-script-prologue: ["module load python"]
    # Workers wait this long for a driver, so none outlives one that was killed.
    death-timeout: 120
