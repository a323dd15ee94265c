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
