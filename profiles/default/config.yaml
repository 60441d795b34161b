# The default scheduler solves an integer program before every job, which costs more than a small job does.
scheduler: greedy
rerun-incomplete: true
