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

#: One entry of a tile, tested against the floor; and one that first needs its own error bound.
SIFT, SIFT_ESTIMATE = 0.6e-9, 25e-9
#: One value of a unit vector, made from the value as it was read.
UNIT = 1e-9

# Verifying a candidate in float64

#: The candidate itself; each sample of two dense rows; each nonzero of two sparse ones.
VERIFY_PAIR, VERIFY_DENSE, VERIFY_SPARSE = 120e-9, 0.4e-9, 3e-9

# Sparse products

#: One entry of the columns that are held, put in its feature's list; and one entry of a row that
#: goes past, for which that list is found.
SPARSE_HOLD, SPARSE_LIST = 20e-9, 20e-9
#: One term, added to its sum; and one of a row whose few sums are listed as they are touched.
SPARSE_TERM, SPARSE_TERM_LISTED = 0.8e-9, 3e-9
#: One sum of a row that has too many to list, tested against the floor and cleared.
SPARSE_SUM = 0.5e-9
#: One value of dense input, searched for nonzeros.
SPARSE_FIND = 3e-9
#: `multiply` and `nnz-estimate`: one nonzero of a sparse product, ordered and handed on; one entry
#: of a dense tile, compared with the floor; and one cell of a counting table, read.
PLAIN_ENTRY, PLAIN_CELL, COUNT_CELL = 15e-9, 4e-9, 6e-9

# The screen

#: Loading it and looking at a small sample; and pricing its designs once more.
SCREEN_START, SCREEN_PLAN = 0.03, 0.015
#: One pair of the sample, counted for every size of head.
SCREEN_SAMPLE = 250e-9
#: Signing: one row; one value of its unit vector, made; and one value, folded.
SCREEN_ROW, SCREEN_UNIT, SCREEN_FOLD = 0.4e-6, 0.4e-9, 0.6e-9
#: Then one multiply-add of a projection, and one byte of a signature, rounded and stored.
SCREEN_PROJECT, SCREEN_ROUND = 0.027e-9, 1.2e-9
#: The first stage: one pair, and each byte of its signatures.
SCREEN_PAIR, SCREEN_BYTE = 0.1e-9, 0.007e-9
#: One survivor of it, listed; then rechecked by the second stage, and each byte of that.
SCREEN_SURVIVOR, SCREEN_RECHECK, SCREEN_RECHECK_BYTE = 25e-9, 15e-9, 0.11e-9
#: Bands: one sign of a key; one row, put in its bucket and fetched; a pair, found once more.
SCREEN_SIGN, SCREEN_BUCKET, SCREEN_REPEAT = 0.5e-9, 80e-9, 150e-9
#: The rows of a candidate, fetched from disk.
SCREEN_FETCH = 8e-6

# The index

#: One entry of the columns, read and posted; and one entry of a row that goes past, put in order.
INDEX_POST, INDEX_ARRANGE = 60e-9, 30e-9
#: One list, started on; and one posting of it, walked. Each is by sums and then by masks.
INDEX_LIST, INDEX_VISIT = (40e-9, 100e-9), (3e-9, 1.2e-9)
#: One candidate, computed from rows that are held; and each entry of its column.
INDEX_PAIR, INDEX_PAIR_ENTRY = 30e-9, 1.2e-9

# Making a sketch
# `python -m benchmarks.routes` sets these beside the times of the machine that it runs on. They are
# for float64, and for one repetition unless they say otherwise.

#: One entry, dense and sparse, checked and counted by the survey. All repetitions share it.
SURVEY_DENSE, SURVEY_SPARSE = 0.5e-9, 3e-9
#: One dense entry, copied from memory into a batch that all repetitions share.
PACK_DENSE = 0.5e-9
#: One byte of a sketch, cleared, summed, written and loaded again.
STORE_BYTE = 2.5e-9
#: One number of a new array, touched for the first time.
FIRST_TOUCH = 1e-9

#: The direct route: one inner index; one entry, hashed; one entry's code word for the locator.
DIRECT_INDEX, DIRECT_ENTRY, DIRECT_WORD = 8e-9, 1e-9, 15e-9
#: One term added to its cell, by the bytes of a repetition, which outgrow each cache in turn.
DIRECT_TERM = {2**19: 0.75e-9, 2**21: 1.2e-9, 2**24: 1.7e-9, 2**27: 5e-9}
#: What a term costs more where offsets add modulo the tile's size.
DIRECT_MODULO = 0.3e-9
#: The locator's planes that a term updates in the time that it takes to find its cell.
DIRECT_PLANES = 6

#: The direct route in NumPy: one inner index and one term, listed for all repetitions.
NUMPY_INDEX, NUMPY_LISTED = 10e-9, 25e-9
#: Then one panel's calls, and what each plane adds to them.
NUMPY_PANEL, NUMPY_PANEL_PLANE = 1e-4, 1e-5
#: Then one entry, hashed; one term's cell, found; and the term, added to one plane.
NUMPY_ENTRY, NUMPY_TERM, NUMPY_TERM_PLANE = 25e-9, 15e-9, 5e-9
#: The last two for an entry of an explicit product.
NUMPY_CELL, NUMPY_CELL_PLANE = 3e-9, 4e-9

#: The BLAS route, for all repetitions: one multiply-add of a batch on one thread; one entry of the
#: batch's product, added to the total; one stored entry of a factor, beyond `PACK_DENSE`.
BATCH_MULTIPLY, BATCH_ADD, BATCH_ENTRY = 0.037e-9, 1e-9, 0.1e-9
#: The share of the multiply-adds that a symmetric product takes.
BATCH_SYMMETRIC = 0.6

#: The transform route: one batch's calls, for all repetitions.
TRANSFORM_BATCH = 30e-6
#: One cell of the table, inverted at the end; and a batch's sum, added to it.
TRANSFORM_CELL, TRANSFORM_ADD = 12e-9, 0.6e-9
#: One row of a dense side, sorted by where it is hashed to.
TRANSFORM_PLAN = 6e-9
#: One dense entry, added to its place, by the bytes of the batch.
TRANSFORM_GATHER = {2**22: 0.125e-9, 2**26: 0.375e-9}
#: One sparse entry, written into a dense batch or else listed, for all repetitions.
TRANSFORM_UNPACK, TRANSFORM_LIST = 8e-9, 6e-9
#: One listed entry, added to its place; and one place, cleared ahead of that.
TRANSFORM_SCATTER, TRANSFORM_CLEAR = 5e-9, 0.19e-9
#: One value of a Walsh-Hadamard transform, and each level of butterflies on it.
HADAMARD_VALUE, HADAMARD_LEVEL = 0.11e-9, 0.04e-9
#: The same for SciPy's FFT.
FFT_VALUE, FFT_LEVEL = 3e-9, 0.3e-9
#: One multiply-add of two Walsh-Hadamard spectra, by the method of `Geometry`.
MULTIPLY_SPECTRA = {"rows": 0.1e-9, "squares": 0.045e-9}
#: The same for Fourier spectra, untiled and tiled; and the call for a frequency's tiles.
FFT_MULTIPLY, FFT_MULTIPLY_TILES, FFT_FREQUENCY = 0.19e-9, 0.09e-9, 0.75e-9

#: Deflation: one entry, projected on the test matrices; a sparse one, times one of their columns.
PROBE_ENTRY, PROBE_SPARSE = 0.4e-9, 0.5e-9
#: The pilot: one term of a sparse product, added to it; and its analysis.
PILOT_TERM, PILOT_ANALYSIS = 3e-9, 0.3
#: A product that is held whole: one entry, cleared and compared with the threshold; and one term of
#: a sparse one.
WHOLE_ENTRY, WHOLE_TERM = 4e-9, 25e-9
#: One cell of a noisy table, measured and rounded for a sweep.
JUDGE_CELL = 20e-9
#: One multiply-add of `topk --verify`.
RECHECK_TERM = 0.15e-9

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
