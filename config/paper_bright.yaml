# The default run with foregrounds five times as bright as measured: the paper's sky was brighter than ours.
run: paper_bright
nside: 128
simulation: {brightness_factor: 5, uniform_control: false}
