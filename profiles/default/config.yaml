# The default scheduler solves an integer program before every job, which costs more than a small job does.
scheduler: greedy
rerun-incomplete: true
# The workflow holds its own lock on the run's folder, which a killed run does not leave behind.
nolock: true
