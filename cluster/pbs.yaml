# PBS Professional or OpenPBS. Use it as: fitsweep submit sweep.yaml --cluster pbs.yaml
system: pbs
# queue: workq                             # default: the cluster's
# account: my-project

workers:
  jobs: 4                                  # kept in the queue; one that ends is replaced
  cores: 8                                 # of each job, with a worker on each
  memory: 8 GB                             # of each job; a worker needs about 0.3 GB, and more for large data
  walltime: 1 h                            # short jobs start sooner, and the end of one loses only seconds of work
  # directives: [-l place=free]            # further #PBS lines

driver:                                    # the job that `submit` queues; its node must be allowed to run qsub
  memory: 4 GB
  walltime: 24 h                           # the wait for workers and the whole sweep; if it runs out, submit again
  # queue: long

# Shell lines that run at the start of every job, for whatever makes fitsweep's Python work on a compute node.
# setup:
#   - module load python/3.11

# python: /opt/envs/fitsweep/bin/python    # default: the Python that runs the fitsweep command
# logs: /scratch/me/logs                   # must be shared with the nodes; default: beside the archive
# interface: ib0                           # the network between nodes; default: that of the driver's host name
# patience: 24 h                           # how long the driver waits while no worker job is running
# tls: true                                # false lets anyone who can reach the nodes run code as you
