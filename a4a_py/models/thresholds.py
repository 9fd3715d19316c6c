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

# In a state-space model an sd can go to zero and a correlation to 1, and the likelihood stays
# bounded. These limits keep its Hessian within double precision, and move it by about 0.001.
PROCESS_SD_FLOOR, LATENT_SD_FLOOR, HIGHEST_RHO = 2e-4, 1e-3, 0.9999
# The likelihood is level near those limits, so a search may stop short. Past these it is there.
VANISHED_SD, FULL_RHO = 0.005, 0.998
# The sd of survival without process error, which then changes no estimate in its first 4 digits.
EXACT_SD = 1e-4
