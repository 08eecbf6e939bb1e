"""The numbers that trade one cost against another, each with its reason.

The compiled modules read theirs at import, so a change needs no rebuild. Costs are in float64
operations. Register tiles are in csrc/tile.h.
"""

# Threads
PARALLEL_FLOPS = 4e5  # less work than this does not repay waking a thread
DENSE_FLOPS_PER_THREAD = 5e5  # the same, for threads that share one dense slice
SPARSE_FLOPS_PER_THREAD = 1e6  # and one sparse slice
SMALLEST_SHARED_ORDER = 192  # below it, threads that share a slice mostly wait for each other
ROUND_FLOPS = 4e9  # for each thread between checks for Ctrl-C: about a tenth of a second
TEAM_CREDIT_SECONDS = 5e-3  # a team may lose this much of what it has saved: one hiccup
REST_PER_LOSS = (4, 64)  # then one thread works for this multiple of the loss; more if it recurs
LONGEST_REST_SECONDS = 1.0  # the machine may have become idle
STEP_OVERHEAD_FLOPS = 5e3  # what a step costs on a tiny slice
SPARSE_SLOWDOWN = 8  # against a dense product's operations: sparse ones wait for memory

# Dense kernels
SMALLEST_BLAS_SIZE = {"portable": 48, "avx2": 400, "avx512": 500}  # from here, its packing pays
FEWEST_GAUSS_VECTORS = 16  # in a row, for three real products to repay splitting the parts
TRIANGLE_LEAF = 160  # larger triangles are halved, which turns most of the work into products
LU_LEAF = 128  # the same for LU
SHORT_PATH_FLOPS = 3e6  # for a whole call; more repays a second thread, and the general path
SHORT_PATH_ENTRIES = 80_000  # of its tensors together, which have to stay in cache
SHORT_PATH_SLICES = 40  # of an iteration; more repay batches
FOURIER_COST = 8  # for each entry, as the length of a tube whose product with M costs the same
TINY_PROBLEM = 16  # rows and columns together; up to here, scalar code beats setting up vectors
LIKELY_DOUBT = 0.02  # the transform's worst rounding times the order; a try would be wasted
LEAST_BOUNDED_RTOL = 1e-11  # under it, a bound on the rounding would seldom spare the last residual
# Orders, for one slice to a lane. The last is for slices that the DFT writes in that way.
LARGEST_BATCHED = {"product": 4, "LU": 12, "iteration": 10, "interleaved": 12}
FEWEST_BATCHES = 8  # for the DFT to write; fewer do not repay a job for each tensor
TRANSPOSED_ROWS = 512  # at a time, in a solve from the right: they stay in cache
SMALLEST_REAL_ORDER = 32  # below it, copying a slice's real parts costs what real arithmetic saves
LARGEST_PREFETCH_BYTES = 340_000  # more would evict the slice that is being worked on

# The SVD
LONGEST_UNSHORTENED = 1.6  # a slice's length over its order; a longer one is first made square
LARGEST_OWN_SVD = 160  # order; beyond, LAPACK's divide and conquer finds all vectors as fast
LARGEST_OWN_THRESHOLDING = 512  # the same, where only some left vectors are needed
LONGEST_OWN_SVD = 4096  # beyond, a group of rows leaves the cache
SPARE_VECTORS = 5  # beyond the rank, in a subspace that is carried between thresholdings
WIDEST_TRACKED_SHARE = 0.4  # of the order; a wider subspace costs as much as a whole SVD
SMALLEST_ROUGH_SVD = 64  # order; below, single precision does not repay its copies

# Completion and robust PCA
THRESHOLD_FACTOR = 1.3  # between two steps; a larger one overshoots, and loses the subspace
THRESHOLD_SEARCH_FACTOR = 4  # while nothing is above the threshold
DUAL_GOAL = 0.3  # times the root of the primal residual; under it, the threshold falls
DUAL_LEEWAY = 30  # times that goal; over it, the threshold rises
DUAL_SLACK = 10  # times the root of rtol; under it, a run has settled
LOOSEST_SETTLING = 0.01  # whatever rtol is
CLOSING_DUAL = 0.1  # after settling, the threshold falls while the dual residual is under it
OVERSHOOT = 0.6  # over-relaxation, less 1; more slows robust PCA
CLOSING_FACTOR = 1.6  # in place of THRESHOLD_FACTOR, while that residual is ten times smaller still

# Deblurring by the ADMM
DATA_PENALTY = 0.2  # on x against its blurred target, times the root of the gradient's penalty
LEAST_DATA_PENALTY = 0.03  # a loose one frees the scene beyond the frame sooner, but slows the rest
BORDER_PENALTY = 0.7  # on a known boundary, times the root of the other penalties' ratio
TV_THRESHOLD = 1.0  # in typical gradients of the blurred picture
DEBLURRING_RELAXATION = 1.75  # below 2, where it would no longer converge
DEBLURRING_RTOL = 0.1  # on a step's change, over the noise; going on seldom gains 0.2 dB

# Transforms
MATRIX_BLOCK_BYTES = 160_000  # of tubes for a product with M: they and the result stay in cache
FOURIER_BLOCK_BYTES = 256_000  # the same for the DFT, which works in place
FOURIER_RUN_BYTES = 2048  # of each slice for a block: memory delivers longer runs no faster
FEWEST_FOURIER_BLOCKS = 16  # where the tubes allow, so that threads end together
SCIPY_BLOCK_BYTES = 1 << 19  # and for SciPy's transforms, whose calls cost more
LONGEST_MATRIX_TUBE = 128  # up to here a product with M beats a fast transform
LONGEST_MATRIX_TUBE_IF_PRIME = 400  # a large prime factor slows the fast one down
LONGEST_KRONECKER_TUBE = 256  # the same, with several trailing axes
SHORTEST_FOURIER_TUBE = {"complex": 12, "odd": 45, "even": 8}  # a matrix is as fast below these
SHORTEST_FOURIER_TUBE_IF_PRIME = {"complex": 100, "odd": 300, "even": 128}
LONGEST_FOURIER_TUBE = 2**15  # a block of longer ones leaves the cache
LONGEST_SAMPLED_TUBE = 256  # up to here, a caller's functions are slower than their matrix
LARGEST_ALWAYS_FACTORED_M = 128  # a larger M is first tried for orthogonality, to save its LU
LARGEST_REMEMBERED_M = 256  # checking and inverting such an M costs more than using it
FRESH_PAGES_BYTES = 1 << 20  # a larger new array costs a page fault for each page

# Care for badly scaled input
WORTHLESS_ERROR = 0.01  # condition × ε above which a warning is due
CLEAR_OF_NOISE = 0.1  # a transform's rounding over a least singular value; less needs no look
HARMLESS_CONDITION = 64  # a slice this well-conditioned loses too little to its units to look
HARMLESS_SPREAD = 16  # of the rows' or columns' sizes; LAPACK equilibrates from 10 on
HARMLESS_TWO_TERM_SPREAD = 64  # the same for Schur forms, where care costs half as much again
LEAST_OPPOSITION = 1e3  # of A's slices to B's in size; from here, M's rounding can hide a residual
MOST_REFINEMENTS = 12  # one or two are usual, but each has only to halve the error
LARGEST_SHUFFLED_ORDER = 3000  # for a sparse slice whose pivots grow: shuffled, it fills in
KRONECKER_MOST_ENTRIES = 2e7  # in a slice of a two-term equation's own matrix, the last resort
KRONECKER_MOST_TIME = 5e9  # and nanoseconds for its LU

MOST_COMBINED_SLICES = 8  # with more nonzero frontal slices, a sparse tensor is transformed whole

# Sparse factorizations. Times are in nanoseconds on one core, and only their ratios matter.
# For a front, an entry that it stores, an entry of its update, and an operation.
FRONT_TIME = {"front": 300, "entry": 2.5, "update": 0.8, "flop": 0.02}
DISSECTION_TIME = {"node": 3500, "edge": 250}
SMALLEST_BISECTED = 10_000  # nodes; a smaller graph is ordered whole
LONGEST_LEVEL_SEPARATOR = 2.5  # times the root of the nodes; a longer one makes too much fill
DISSECTION_GAIN = 0.55  # the share of the operations that it is expected to save
FACTORING_TIME_PER_THREAD = 5e5  # less does not repay sharing a slice
WIDEST_FLAT = 0.4  # a separator's square over the entries, in 2-D; quadratic elements have 0.3
SOLID_FILL = 15  # times a separator's square; a cube's factors have 40 or more
SUBTREES_PER_THREAD = 4  # at least, so that the threads end together
WEAK_DIAGONAL = 0.01  # of its row's largest entry; such a one is not relied on as a pivot
PIVOT_THRESHOLD = 0.1  # within a front, a smaller share than this is swapped away
SUPERLU_BLOCKING = {"panel_size": 4, "relax": 1}  # a fifth faster than its defaults, on grids

# Iterations
FIRST_RESIDUAL_CHECK = 24  # steps; a true residual costs about two, and most runs end sooner
LONGEST_STRETCH = 32  # of steps on one slice, under the paper's rule
MOST_SWEEPS_BEFORE_FORMING = 200  # an iteration matrix that costs more is never formed
LARGEST_EXACT_ORDER = 512  # above it, Arnoldi's method is cheaper than all the eigenvalues
LARGEST_DENSE_SPECTRUM = 2000  # a sparse slice that Arnoldi fails on is made dense up to here

# Automatic parameters
MOST_TRIAL_ROUNDS = 8  # each narrows the interval about fourfold
LONGEST_TRIAL = 1600  # steps; beyond them eigenvalues are cheaper
CLOSE_ENOUGH_STEPS = 1.12  # neighbours within this ratio of the best end the search
SAFER_STEP_ALLOWANCE = 1.07  # a shorter, safer step is chosen if it costs no more than this

# Krylov methods and multigrid on sparse slices
ENTRIES_PER_THREAD = 20_000  # a shorter pass does not repay sharing
ROWS_PER_LEVEL_SET = 4000  # for each thread between barriers, in a sweep that keeps its order
SHORTEST_RUN = 64  # of consecutive rows for one thread there
ENTRIES_PER_ROUND = 4_000_000  # of steps between looks at the rate
FEWEST_COLUMNS_IN_BLOCK = 3  # fewer are faster one by one than in a vector
WORST_AGGREGATE = 4.5  # a pair's two-grid condition number; at 10, twice the steps may be needed
LEAST_COARSENING = 3.0  # pairing goes on until a level is this much smaller
MOST_PAIRINGS = 4
RELAXATION = 1.5  # of that bound, for each pairing after the second
HARMLESS_IMBALANCE = 0.003  # the mean share by which rows, or columns, outweigh their pivots
NULL_VECTOR_STEPS = 40
LARGEST_INVERTED_LEVEL = 48
LARGEST_DENSE_LEVEL = 5000  # a smaller one is coarsened even if that saves no entries
WEAK_COUPLING = 0.02  # of the diagonal, in smoothed aggregation
LARGEST_NODE = 6  # the unknowns of a shell at one point
OVERCORRECTION = 1.5  # in a fixed cycle: constant aggregates find too small a correction
JACOBI_SMOOTHING = 2 / 3  # undamped, it does not smooth
MOST_KEPT_BYTES = 1e9  # of set-ups for the shifted systems of a Sylvester equation

# method="auto", beside the rates in _costs.py. Times are in nanoseconds on one core.
LARGEST_DENSE_SOLUTION = 600  # the order up to which a failed ADI iteration turns to a dense X
LARGEST_SPARSE_SVD = 2e7  # rows × columns × the lesser, up to which a sparse side is made dense
LSMR_TIME = 0.3  # nanoseconds for each entry and column of a step
FEWEST_LSMR_STEPS = 200  # before even a guess at a factorization's cost is worth its price
LARGEST_LSMR_CONDITION = 1e4  # beyond it, a factorization's two more digits begin to count
WORTH_OF_DIGITS = 100  # times the cost of the steps so far, at most
SVD_TIME = 0.4  # times rows × columns × the lesser
CHEAP_SVD_TIME = 1e9  # below it, a sparse slice of doubtful rank gets the SVD's sharp cutoff
PIVOTING_SLOWDOWN = 5  # of SuperLU on an augmented system, against the multifrontal method
FILLED_LU_TIME = 0.02  # times the order cubed, where its pivots fill everything in
LARGEST_DENSIFIED_ORDER = 128  # up to here, a dense LU costs less than calling SuperLU
CHEAP_LU_TIME = 3e6  # below it, a slice gets the direct method's accuracy
COLUMNS_IN_BLOCK = 8  # about; each block can keep a thread busy
SSOR_STEPS = 9.5  # times λ^-¼, where λ is the least eigenvalue of D⁻¹A
SMOOTHED_COST = (500, 250)  # of smoothed aggregation in such steps, without and with the vectors
# How an unstructured mesh changes these forecasts, as shares of them.
IRREGULAR = {"multigrid": 3, "steps": 1.4, "omega": -0.6}
ROUGH_RATIO = 4  # between neighbours on the diagonal, typically, where coefficients are rough
ROUGH_STEPS = 2.5  # times as many are then needed
BLIND_STEPS = 8  # for each level of a search, where the row sums say nothing
MULTIGRID_COST = 47  # in such steps, with its set-up
MULTIGRID_STEP_COST = 2.7
MULTIGRID_PATIENCE = 200  # steps; one that needs more is no better than its smoother
EXPANDER_LEVEL = 1 / 4  # of the order. With such a level, coarse levels are as dear as the finest
LONGEST_BRANCHING_ROW = 10  # entries, on average; quadratic elements have more, and dead ends too
LEAST_DEAD_ENDS = 0.22  # of the rows, in a search; power grids have 0.45, and meshes up to 0.11
EXPANDER_PATIENCE = 300  # steps of Jacobi, before multigrid is tried even so
MOST_POSITIVE_SHARE = 0.25  # of couplings with the pivot's sign; beyond it aggregates are poor
FEWEST_JUDGED_STEPS = 12  # the first steps say little about the rate
LARGEST_UNORDERED = 20_000  # a vector this long stays in cache, in whatever order it is read
GROUP_BYTES = 2e7  # of slices that are formed only to be iterated on, at one time
MOST_TRIAL_DOUBLINGS = 9  # then doubling would save little
SCHUR_COST_IN_STEPS = 200  # about what the Schur forms of a Sylvester equation cost
SMALLEST_ITERATED_SYLVESTER = 24  # below this order, tuning costs more than the Schur forms
DOMINANCE_SLACK = 1.7  # the steps that diagonal dominance proves, over those that are usual
