# A dask cluster that is already running, here on Kubernetes. Use it as: fitsweep run sweep.yaml --cluster kubernetes.yaml
#
# The scheduler's and workers' image needs the same version of fitsweep as you have. They need none of your files.
# Give each worker process one thread, and keep at least one worker: fitsweep does not make a cluster scale up.
# From outside Kubernetes, forward the scheduler's port first:
#   kubectl port-forward service/my-cluster-scheduler 8786:8786
scheduler: tcp://127.0.0.1:8786

# patience: 10 min                         # how long the driver waits while there is no worker

# For a scheduler at a tls:// address. Paths are relative to this file.
# tls:
#   ca: ca.pem
#   cert: client.pem
#   key: client-key.pem
