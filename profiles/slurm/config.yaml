# Each rule declares its own threads, memory and run time. Name your partition and account with
#   --default-resources slurm_partition=NAME slurm_account=NAME
executor: slurm
jobs: 200
retries: 1 # the second attempt asks for twice the memory and time
latency-wait: 60 # shared file systems can be slow to show a new file
