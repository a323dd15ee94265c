"""The one table of rates behind every forecast.

Each is the seconds that one core takes for one unit of work, measured on an AMD EPYC (Zen 3, AVX2).
None is measured at run time, so that the same command always makes the same choices.
"""

# Reading

#: One entry of a text file, parsed.
READ_TEXT = 50e-9
#: One dense entry, from a binary file and from an array in memory.
READ_FILE, READ_ARRAY = 2e-9, 0.7e-9
#: What a sparse entry costs to read, as a multiple of a dense one.
SPARSE_READS = 6

# Dense products

#: One multiply-add in a large BLAS product, in float64 and in float32.
MULTIPLY_FLOAT64, MULTIPLY_FLOAT32 = 0.044e-9, 0.022e-9

# Sparse products

# The screen

# The index

# Making a sketch

# Searching a sketch

#: One row or column, hashed for one reading.
SEARCH_HASH = 2e-8
#: Listing a row's heavy entries in a walk: one heavy cell of its band, or else one column.
WALK_CELL, WALK_COLUMN = 2e-9, 0.8e-9
#: One reading of an entry that a walk visits.
WALK_READING = 1.3e-9
#: One score of a sweep, gathered from the table, and added to its entry's sum.
SWEEP_GATHER, SWEEP_ADD = 2.4e-9, 2.5e-10
#: One multiply-add of the low-rank part in a sweep, in float64 and in float32.
SWEEP_FACTOR_FLOAT64, SWEEP_FACTOR_FLOAT32 = 3.6e-11, 1.8e-11
#: One plane of the locator, read at one heavy cell.
LOCATOR_BIT = 1e-8
#: All the rounds of a search, for one cell of the table, one entry walked, and one locator cell.
SEARCH_CELL, SEARCH_ENTRY, SEARCH_LOCATOR_CELL = 5e-8, 3e-9, 5e-9
