"""The values at which an estimate stops being believable, for every model and diagnostic."""

# An observation sd on the log scale. The likelihood grows without limit as one goes to zero, so
# none may go under the floor, and one that reaches it has collapsed.
SD_FLOOR = 1e-4
# An sd this low has collapsed too, if it stopped short of the floor while other observations are
# `COLLAPSE_RATIO` times noisier: no sampling programme measures numbers to 0.3%.
COLLAPSED_SD = 0.003
COLLAPSE_RATIO = 100.0
# Under this the model follows its data almost exactly, and its intervals are too narrow.
SMALL_SD = 0.02

# Fishing mortality a year. At 5, under 1% of the animals survive, which deserves a warning.
HIGH_F = 5.0
# Here survival is zero to every digit, so F no longer acts on the likelihood and is no estimate.
RUNAWAY_F = 1e3
