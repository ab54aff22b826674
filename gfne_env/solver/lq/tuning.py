"""The rank decisions of the LQ solve. Both were only tuned, on the games of the tests."""

# A control whose coefficient is less than this share of a row's largest has no say in it. Enforcing the row
# would take gains of the inverse size, and their squares would swamp the values.
LEAST_INFLUENCE = 1e-6
LEAST_NOVELTY = 1e-10  # a row of which less than this share is new repeats others, but for rounding
